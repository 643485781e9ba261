// Stores some vectors, searches them with a filter, compacts the store and checks it.
//
//     cc notes.c $(pkg-config --cflags --libs kithdb) -o notes && ./notes notes.kith

#include <inttypes.h>
#include <kithdb.h>
#include <stdio.h>
#include <stdlib.h>

static void check(kithdb_status status) {
    if (status != KITHDB_OK) {
        fprintf(stderr, "%s\n", kithdb_last_error());
        exit(1);
    }
}

int main(int argc, char **argv) {
    const char *path = argc > 1 ? argv[1] : "notes.kith";
    kithdb_store *store;
    check(kithdb_open_or_create(path, (kithdb_schema){.dim = 3, .metric = KITHDB_L2}, NULL, &store));

    kithdb_batch *batch = kithdb_batch_new();
    for (int row = 0; row < 500; row++) {
        float vector[3] = {(float)row, 1, 0};
        char metadata[32];
        snprintf(metadata, sizeof metadata, "{\"year\": %d}", 2000 + row % 25);
        check(kithdb_batch_put(batch, (kithdb_key){.number = (uint64_t)row}, vector, 3, metadata));
    }
    check(kithdb_batch_delete(batch, (kithdb_key){.number = 21}));
    check(kithdb_commit(store, batch)); // durable on return
    kithdb_batch_free(batch);
    check(kithdb_compact(store, NULL));

    kithdb_request *request = kithdb_request_new(2);
    check(kithdb_request_set_recall(request, 0.99));
    check(kithdb_request_set_filter(request, "year >= 2020"));
    check(kithdb_request_set_metadata(request));
    kithdb_hits *hits;
    check(kithdb_search(store, request, (float[]){7, 1, 0}, 3, &hits));
    for (size_t rank = 0; rank < kithdb_hits_count(hits); rank++) {
        const kithdb_hit *hit = kithdb_hits_get(hits, rank);
        printf("%" PRIu64 " at %g: %s\n", hit->key.number, hit->distance, hit->metadata);
    }
    kithdb_hits_free(hits);
    kithdb_request_free(request);
    check(kithdb_close(store));

    kithdb_report *report;
    check(kithdb_fsck(path, NULL, NULL, &report));
    puts(kithdb_report_summary(report));
    kithdb_report_free(report);
    return 0;
}
