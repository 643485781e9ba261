// kithdb: an embedded storage engine for nearest-neighbour search that keeps what you commit.
//
// - A function that can fail returns a kithdb_status, and then kithdb_last_error() says why. What it
//   was to make is then NULL.
// - A pointer must be valid or NULL. A NULL that is not allowed is an error, and freeing one does nothing.
// - Text is UTF-8 and ends with a NUL. Whatever is passed in is copied.
// - Any number of threads may use a store or a progress at once. The other objects may be read by
//   many, or changed by one.
// - Later releases add functions and constants, and change none. No struct here will grow.

#ifndef KITHDB_H
#define KITHDB_H

// Generated from plugins/c/src. To write it anew: KITHDB_WRITE_HEADER=1 cargo test -p kithdb-c

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// Euclidean distance, not squared.
#define KITHDB_L2 0

// One minus the cosine of the angle.
#define KITHDB_COSINE 1

// The negated inner product.
#define KITHDB_DOT 2

// The number of bits that differ. It goes with KITHDB_BIT.
#define KITHDB_HAMMING 3

// Keys are unsigned 64-bit integers.
#define KITHDB_INT_KEYS 0

// Keys are text of at most 1 KiB.
#define KITHDB_TEXT_KEYS 1

// Vectors are stored as floats.
#define KITHDB_F32 0

// Vectors are rounded to half precision.
#define KITHDB_F16 1

// Whole numbers from 0 to 255.
#define KITHDB_U8 2

// Whole numbers from -128 to 127.
#define KITHDB_I8 3

// Zeros and ones. It goes with KITHDB_HAMMING.
#define KITHDB_BIT 4

// Changes that are committed in order, all or none.
typedef struct kithdb_batch kithdb_batch;

// What a search found: nearest first, and ties by key.
typedef struct kithdb_hits kithdb_hits;

// How to create or open a store. Wherever one is taken, NULL stands for the defaults.
typedef struct kithdb_options kithdb_options;

// Lets another thread watch a long call, and cancel it. Wherever one is taken, it may be NULL.
typedef struct kithdb_progress kithdb_progress;

// A record that has been read.
typedef struct kithdb_record kithdb_record;

// The outcome of checking a store.
typedef struct kithdb_report kithdb_report;

// How many neighbours to find, and how surely. It can serve any number of searches.
typedef struct kithdb_request kithdb_request;

// A folder that holds one collection of records.
typedef struct kithdb_store kithdb_store;

// How a call has ended. Later releases may add codes; treat one that you do not know as a failure.
typedef int32_t kithdb_status;

// The name of a record: `number` if `text` is NULL, and otherwise `length` bytes of UTF-8.
// Text that kithdb hands out also ends with a NUL.
typedef struct kithdb_key {
  uint64_t number;
  const char *text;
  size_t length;
} kithdb_key;

// A record that a search found.
typedef struct kithdb_hit {
  struct kithdb_key key;
  // From the query, computed from the stored vector.
  double distance;
  // As JSON, if it has any and the request asked for it. Otherwise NULL.
  const char *metadata;
} kithdb_hit;

// The shape of a store's records. But for `dim`, zeros are the defaults.
typedef struct kithdb_schema {
  // The elements of each vector.
  size_t dim;
  // KITHDB_L2, KITHDB_COSINE, KITHDB_DOT or KITHDB_HAMMING.
  uint32_t metric;
  // KITHDB_INT_KEYS or KITHDB_TEXT_KEYS.
  uint32_t keys;
  // KITHDB_F32, KITHDB_F16, KITHDB_U8, KITHDB_I8 or KITHDB_BIT.
  uint32_t dtype;
} kithdb_schema;

// Success.
#define KITHDB_OK 0

// An argument, a record, a query or a filter cannot be used. Nothing was written.
#define KITHDB_INVALID_ARGUMENT 1

// There is no store at the path.
#define KITHDB_NOT_FOUND 2

// Creating the store would overwrite something.
#define KITHDB_ALREADY_EXISTS 3

// Another writer has the store open, or holds up a shared one.
#define KITHDB_LOCKED 4

// This handle cannot write: it is read-only, or was inherited by fork.
#define KITHDB_READ_ONLY 5

// Stored bytes are damaged. They were not used for any answer.
#define KITHDB_CORRUPT 6

// A later release wrote the store.
#define KITHDB_UNSUPPORTED_VERSION 7

// The disk is full. Earlier commits are intact.
#define KITHDB_OUT_OF_SPACE 8

// The operating system refused some other call.
#define KITHDB_IO 9

// A write may or may not have reached the disk. After reopening it is there whole or not at all.
#define KITHDB_OUTCOME_UNKNOWN 10

// The handle takes no more writes, after an earlier failure or the removal of its store.
#define KITHDB_MUST_REOPEN 11

// The work was cancelled. Nothing was lost.
#define KITHDB_CANCELLED 12

// A bug in kithdb stopped the call.
#define KITHDB_INTERNAL 13

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// An empty batch.
struct kithdb_batch *kithdb_batch_new(void);

// Frees the batch, and commits nothing.
void kithdb_batch_free(struct kithdb_batch *batch);

// Adds a record, which replaces any that has its key. `metadata` is a JSON object, or NULL.
kithdb_status kithdb_batch_put(struct kithdb_batch *batch,
                               struct kithdb_key key,
                               const float *vector,
                               size_t dim,
                               const char *metadata);

// Changes the fields that the JSON object `patch` names in a record's metadata. A null removes one.
kithdb_status kithdb_batch_update_metadata(struct kithdb_batch *batch,
                                           struct kithdb_key key,
                                           const char *patch);

// Removes the record with this key. It is no error if there is none.
kithdb_status kithdb_batch_delete(struct kithdb_batch *batch, struct kithdb_key key);

// Removes every record that matches `filter` at this point of the batch.
kithdb_status kithdb_batch_delete_where(struct kithdb_batch *batch, const char *filter);

// Applies the batch atomically. On success it is durable and searchable, and the batch is empty again.
// After a failure the batch is as it was, and but for KITHDB_OUTCOME_UNKNOWN nothing was written.
kithdb_status kithdb_commit(const struct kithdb_store *store,
                            struct kithdb_batch *batch);

// Checks every byte of a store, also one that is open, and changes nothing. Damage is in the report;
// a failure means that the check could not be made.
kithdb_status kithdb_fsck(const char *path,
                          const struct kithdb_options *options,
                          const struct kithdb_progress *progress,
                          struct kithdb_report **out);

// Checks a store that no writer has open, and mends it. It saves every record that can be saved.
kithdb_status kithdb_repair(const char *path,
                            const struct kithdb_options *options,
                            const struct kithdb_progress *progress,
                            struct kithdb_report **out);

// Whether the store is sound now: no damage was found, or it has been repaired.
bool kithdb_report_is_ok(const struct kithdb_report *report);

// Whether it is sound, and no repair has lost anything.
bool kithdb_report_is_lossless(const struct kithdb_report *report);

// The verdict in a line, which begins with the loss if there is one. It lasts as long as the report.
const char *kithdb_report_summary(const struct kithdb_report *report);

// One problem or note, counted from 0, or NULL beyond the last. It lasts as long as the report.
const char *kithdb_report_finding(const struct kithdb_report *report, size_t number);

// Frees the report.
void kithdb_report_free(struct kithdb_report *report);

// The defaults: one writer, every core, background work, and every commit synced.
struct kithdb_options *kithdb_options_new(void);

// Frees the options. A store that was opened with them does not need them.
void kithdb_options_free(struct kithdb_options *options);

// Opens for reading only, also beside writers. Each call then sees every commit so far.
kithdb_status kithdb_options_set_read_only(struct kithdb_options *options, bool read_only);

// Opens as one of several writing processes, which must all do so.
kithdb_status kithdb_options_set_shared(struct kithdb_options *options, bool shared);

// With false no thread outlives a call, and commits do the sealing and merging themselves.
kithdb_status kithdb_options_set_background(struct kithdb_options *options, bool background);

// The most threads that one build uses.
kithdb_status kithdb_options_set_threads(struct kithdb_options *options, size_t threads);

// The bytes of memory that one build may take.
kithdb_status kithdb_options_set_memory(struct kithdb_options *options, size_t bytes);

// How long to wait for another writer, before KITHDB_LOCKED.
kithdb_status kithdb_options_set_timeout(struct kithdb_options *options, uint64_t milliseconds);

// The index that a new store gets, such as "graph:degree=32".
kithdb_status kithdb_options_set_index(struct kithdb_options *options, const char *spec);

// For work that has not started.
struct kithdb_progress *kithdb_progress_new(void);

// Frees it. No call may be using it.
void kithdb_progress_free(struct kithdb_progress *progress);

// Makes the call return KITHDB_CANCELLED soon, with the store as it was.
kithdb_status kithdb_progress_cancel(const struct kithdb_progress *progress);

// How much of the present stage of the work is done, from 0 to 1.
double kithdb_progress_fraction(const struct kithdb_progress *progress);

// Reads the record with this key. If there is none, that is no failure, and `*out` is NULL.
kithdb_status kithdb_get(const struct kithdb_store *store,
                         struct kithdb_key key,
                         struct kithdb_record **out);

// The record's vector, with as many elements as the schema says. It lasts as long as the record.
const float *kithdb_record_vector(const struct kithdb_record *record);

// The record's metadata as JSON, or NULL if it has none. It lasts as long as the record.
const char *kithdb_record_metadata(const struct kithdb_record *record);

// Frees the record.
void kithdb_record_free(struct kithdb_record *record);

// The `k` nearest records, at a recall of 0.95.
struct kithdb_request *kithdb_request_new(size_t k);

// Frees the request.
void kithdb_request_free(struct kithdb_request *request);

// Asks for this share of the true neighbours, on average. Of recall, effort and exact, the last counts.
kithdb_status kithdb_request_set_recall(struct kithdb_request *request,
                                        double recall);

// Sets the index's own knob instead: roughly the candidates to keep, from k up.
kithdb_status kithdb_request_set_effort(struct kithdb_request *request, size_t effort);

// Asks for exactly what a scan of every vector would return.
kithdb_status kithdb_request_set_exact(struct kithdb_request *request);

// Leaves out the hits that are farther than `radius`.
kithdb_status kithdb_request_set_radius(struct kithdb_request *request, double radius);

// Makes each hit bring its metadata.
kithdb_status kithdb_request_set_metadata(struct kithdb_request *request);

// Considers only the records that match, such as "lang = 'en' AND year >= 2020"; with NULL, all again.
// To put a user's text between the single quotation marks, double each one that it has.
kithdb_status kithdb_request_set_filter(struct kithdb_request *request,
                                        const char *filter);

// Finds the records nearest to `query`: always k of them, or all that match if there are fewer.
kithdb_status kithdb_search(const struct kithdb_store *store,
                            const struct kithdb_request *request,
                            const float *query,
                            size_t dim,
                            struct kithdb_hits **out);

// The number of hits.
size_t kithdb_hits_count(const struct kithdb_hits *hits);

// The hit of this rank, from 0, or NULL beyond the last. It lasts as long as the hits.
const struct kithdb_hit *kithdb_hits_get(const struct kithdb_hits *hits, size_t rank);

// Frees the hits.
void kithdb_hits_free(struct kithdb_hits *hits);

// The cause of this thread's last failure, and the way out. It lasts until the thread's next failure.
const char *kithdb_last_error(void);

// The release, such as "0.2.0".
const char *kithdb_version(void);

// Creates a store in a folder that is new or empty.
kithdb_status kithdb_create(const char *path,
                            struct kithdb_schema schema,
                            const struct kithdb_options *options,
                            struct kithdb_store **out);

// Opens a store, and recovers it if its last writer did not close it.
kithdb_status kithdb_open(const char *path,
                          const struct kithdb_options *options,
                          struct kithdb_store **out);

// Opens the store at `path`, or creates it if there is none. One with another schema is refused.
kithdb_status kithdb_open_or_create(const char *path,
                                    struct kithdb_schema schema,
                                    const struct kithdb_options *options,
                                    struct kithdb_store **out);

// Closes the store and frees it, whatever this returns. No other call may be using it.
kithdb_status kithdb_close(struct kithdb_store *store);

// Removes the store at `path`. Any other folder is refused, and so is a store that a writer has open.
kithdb_status kithdb_destroy(const char *path,
                             const struct kithdb_options *options);

// The shape of the store's records.
kithdb_status kithdb_get_schema(const struct kithdb_store *store, struct kithdb_schema *out);

// Turns `length` bytes of the store's element type into the `dim` floats that the other calls take.
// The first of eight bits is the highest of its byte.
kithdb_status kithdb_unpack(const struct kithdb_store *store,
                            const uint8_t *bytes,
                            size_t length,
                            float *out);

// The number of records that match `filter`, or with NULL of all.
kithdb_status kithdb_count(const struct kithdb_store *store, const char *filter, size_t *out);

// Indexes all that is committed and finishes the merges that are due, so that searches run at full speed.
kithdb_status kithdb_wait_idle(const struct kithdb_store *store,
                               const struct kithdb_progress *progress);

// Merges everything into the fewest segments, without the deleted rows. Other calls can go on meanwhile.
kithdb_status kithdb_compact(const struct kithdb_store *store,
                             const struct kithdb_progress *progress);

// Makes a verified copy of the store in a folder that is new or empty.
kithdb_status kithdb_backup(const struct kithdb_store *store,
                            const char *path,
                            const struct kithdb_progress *progress);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* KITHDB_H */
