// Every call that the example leaves out, and the ways in which calls fail.

#include <kithdb.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define EXPECT(condition)                                                           \
    if (!(condition)) {                                                             \
        fprintf(stderr, "line %d; last error: %s\n", __LINE__, kithdb_last_error()); \
        exit(1);                                                                    \
    }
#define OK(call) EXPECT((call) == KITHDB_OK)
#define FAILS(call, code, words) EXPECT((call) == (code) && strstr(kithdb_last_error(), words))
#define INVALID(call, words) FAILS(call, KITHDB_INVALID_ARGUMENT, words)

static const kithdb_schema SCHEMA = {2, KITHDB_COSINE, KITHDB_TEXT_KEYS, KITHDB_F16};
static const kithdb_key WITH_NUL = {.text = "a\0b", .length = 3}, PLAIN = {.text = "c", .length = 1};
static const float EAST[] = {1, 0}, NORTH[] = {0, 1};

static size_t count(const kithdb_store *store, const char *filter) {
    size_t records;
    OK(kithdb_count(store, filter, &records));
    return records;
}

static kithdb_store *opening(void) {
    kithdb_store *store, *other = (kithdb_store *)&store;
    FAILS(kithdb_open("s", NULL, &other), KITHDB_NOT_FOUND, "no store");
    EXPECT(other == NULL);
    INVALID(kithdb_create(NULL, SCHEMA, NULL, &other), "`path` is NULL");
    INVALID(kithdb_create("s", SCHEMA, NULL, NULL), "`out` is NULL");
    INVALID(kithdb_create("s", (kithdb_schema){.dim = 0}, NULL, &other), "dimensions");
    INVALID(kithdb_create("s", ((kithdb_schema){.dim = 2, .metric = 99}), NULL, &other), "metric is 99");

    kithdb_options *options = kithdb_options_new();
    INVALID(kithdb_options_set_index(options, "grape"), "grape");
    INVALID(kithdb_options_set_threads(NULL, 1), "`options` is NULL");
    OK(kithdb_options_set_index(options, "hnsw"));
    OK(kithdb_options_set_threads(options, 1));
    OK(kithdb_options_set_memory(options, 100000000));
    OK(kithdb_options_set_background(options, false));
    OK(kithdb_options_set_timeout(options, 10));
    OK(kithdb_create("s", SCHEMA, options, &store));
    FAILS(kithdb_create("s", SCHEMA, options, &other), KITHDB_ALREADY_EXISTS, "exists");
    OK(kithdb_options_set_shared(options, true));
    FAILS(kithdb_open("s", options, &other), KITHDB_LOCKED, "locked");
    FAILS(kithdb_destroy("s", NULL), KITHDB_LOCKED, "locked");
    kithdb_options_free(options);

    kithdb_schema found;
    OK(kithdb_get_schema(store, &found));
    EXPECT(found.dim == 2 && found.metric == KITHDB_COSINE);
    EXPECT(found.keys == KITHDB_TEXT_KEYS && found.dtype == KITHDB_F16);
    return store;
}

static void writing(const kithdb_store *store) {
    kithdb_store *reader;
    kithdb_options *options = kithdb_options_new();
    OK(kithdb_options_set_read_only(options, true));
    OK(kithdb_open("s", options, &reader));
    kithdb_options_free(options);

    kithdb_batch *batch = kithdb_batch_new();
    INVALID(kithdb_batch_put(batch, PLAIN, NULL, 2, NULL), "`vector` is NULL");
    INVALID(kithdb_batch_put(batch, PLAIN, EAST, SIZE_MAX, NULL), "impossible length");
    INVALID(kithdb_batch_put(batch, PLAIN, EAST, 2, "{"), "JSON");
    INVALID(kithdb_batch_delete(batch, ((kithdb_key){.text = "\xff", .length = 1})), "UTF-8");
    INVALID(kithdb_batch_delete_where(batch, NULL), "`filter` is NULL");
    OK(kithdb_batch_put(batch, (kithdb_key){.text = ""}, EAST, 2, "{\"old\": true}"));
    OK(kithdb_batch_put(batch, WITH_NUL, EAST, 2, "{\"n\": 1}"));
    OK(kithdb_batch_put(batch, PLAIN, NORTH, 2, NULL));
    OK(kithdb_batch_update_metadata(batch, WITH_NUL, "{\"m\": 2}"));
    OK(kithdb_batch_delete_where(batch, "old = true"));
    FAILS(kithdb_commit(reader, batch), KITHDB_READ_ONLY, "read-only");
    OK(kithdb_commit(store, batch));
    EXPECT(count(reader, NULL) == 2 && count(reader, "n = 1 AND m = 2") == 1);
    OK(kithdb_close(reader));

    OK(kithdb_batch_delete(batch, PLAIN));
    OK(kithdb_batch_put(batch, WITH_NUL, ((float[]){NAN, 0}), 2, NULL));
    INVALID(kithdb_commit(store, batch), "row 1");
    EXPECT(count(store, NULL) == 2);
    kithdb_batch_free(batch);
}

static void reading(const kithdb_store *store) {
    kithdb_record *record;
    OK(kithdb_get(store, WITH_NUL, &record));
    EXPECT(memcmp(kithdb_record_vector(record), EAST, sizeof EAST) == 0);
    EXPECT(strcmp(kithdb_record_metadata(record), "{\"n\":1,\"m\":2}") == 0);
    kithdb_record_free(record);
    OK(kithdb_get(store, ((kithdb_key){.text = "a", .length = 1}), &record));
    EXPECT(record == NULL && kithdb_record_vector(record) == NULL);
    INVALID(kithdb_get(store, (kithdb_key){.number = 7}, &record), "strings");

    kithdb_hits *hits;
    kithdb_request *request = kithdb_request_new(5);
    INVALID(kithdb_request_set_filter(request, "n = = 1"), "");
    INVALID(kithdb_search(store, request, EAST, 1, &hits), "dimensions");
    OK(kithdb_request_set_effort(request, 1));
    INVALID(kithdb_search(store, request, EAST, 2, &hits), "effort");
    OK(kithdb_request_set_exact(request));
    OK(kithdb_request_set_filter(request, "n = 5"));
    OK(kithdb_request_set_filter(request, NULL));
    OK(kithdb_request_set_radius(request, 0.5));
    OK(kithdb_search(store, request, EAST, 2, &hits));
    const kithdb_hit *hit = kithdb_hits_get(hits, 0);
    EXPECT(kithdb_hits_count(hits) == 1 && kithdb_hits_get(hits, 1) == NULL);
    EXPECT(hit->key.length == 3 && memcmp(hit->key.text, "a\0b", 4) == 0);
    EXPECT(hit->distance == 0 && hit->metadata == NULL);
    kithdb_hits_free(hits);
    kithdb_request_free(request);
}

static void upkeep(const kithdb_store *store) {
    kithdb_progress *progress = kithdb_progress_new();
    EXPECT(kithdb_progress_fraction(progress) == 0);
    OK(kithdb_progress_cancel(progress));
    FAILS(kithdb_compact(store, progress), KITHDB_CANCELLED, "cancelled");
    kithdb_progress_free(progress);
    OK(kithdb_wait_idle(store, NULL));
    OK(kithdb_backup(store, "copy", NULL));

    FILE *manifest = fopen("copy/MANIFEST", "r+b");
    EXPECT(manifest && fseek(manifest, 100, SEEK_SET) == 0 && fputs("damage", manifest) >= 0);
    fclose(manifest);
    kithdb_report *report;
    OK(kithdb_fsck("copy", NULL, NULL, &report));
    EXPECT(!kithdb_report_is_ok(report) && strstr(kithdb_report_finding(report, 0), "MANIFEST"));
    EXPECT(kithdb_report_finding(report, 99) == NULL);
    kithdb_report_free(report);
    OK(kithdb_repair("copy", NULL, NULL, &report));
    EXPECT(kithdb_report_is_lossless(report));
    kithdb_report_free(report);
    OK(kithdb_destroy("copy", NULL));
}

static void bits(void) {
    const kithdb_schema wanted = {.dim = 3, .metric = KITHDB_HAMMING, .dtype = KITHDB_BIT};
    const uint8_t packed[] = {0xA0, 0};
    kithdb_store *store;
    kithdb_schema found;
    float vector[3];
    OK(kithdb_create("bits", wanted, NULL, &store));
    OK(kithdb_get_schema(store, &found));
    EXPECT(found.metric == KITHDB_HAMMING && found.dtype == KITHDB_BIT);
    OK(kithdb_unpack(store, packed, 1, vector));
    EXPECT(vector[0] == 1 && vector[1] == 0 && vector[2] == 1);
    INVALID(kithdb_unpack(store, packed, 2, vector), "2 bytes");
    INVALID(kithdb_unpack(store, packed, 1, NULL), "`out` is NULL");
    OK(kithdb_close(store));
}

int main(void) {
    bits();
    kithdb_store *store = opening();
    writing(store);
    reading(store);
    upkeep(store);
    OK(kithdb_close(store));
    OK(kithdb_close(NULL));
    puts(kithdb_version());
    return 0;
}
