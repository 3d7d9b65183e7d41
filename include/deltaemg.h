/* The C99 interface to indexes, stores and the jobs. Link deltaemg::c, or pkg-config's deltaemg-c.
 *
 * Options and results go by name, and mean what they do in Python, so new ones break no program.
 * A call refuses an option that it does not know. It keeps no pointer that it was given.
 * Calls on one collection may run side by side, except `deltaemg_close`. */
#ifndef DELTAEMG_H
#define DELTAEMG_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Errors. A call that fails changes no row, and sets the handle that it returns to NULL. */

typedef enum deltaemg_status {
  DELTAEMG_OK = 0,
  DELTAEMG_INVALID_ARGUMENT = 1,
  DELTAEMG_NOT_FOUND = 2, /* An id or a key. */
  DELTAEMG_IO_ERROR = 3,
  DELTAEMG_FORMAT_ERROR = 4, /* A file is damaged, or is of another sort. */
  DELTAEMG_CONFLICT = 5,     /* Saving would undo another writer's change. */
  DELTAEMG_OUT_OF_MEMORY = 6,
  DELTAEMG_CANCELLED = 7,
  DELTAEMG_OTHER_ERROR = 8
} deltaemg_status;

/* The cause of this thread's latest failure. It lasts until the next one. */
const char* deltaemg_last_error(void);
const char* deltaemg_version(void);

/* ---- Values */

enum {
  DELTAEMG_NULL = 0,      /* A missing value. As an option, its default. */
  DELTAEMG_INTEGER = 1,   /* `integer` */
  DELTAEMG_REAL = 2,      /* `real` */
  DELTAEMG_BOOLEAN = 3,   /* `integer` */
  DELTAEMG_TIMESTAMP = 4, /* `integer`: microseconds since 1970, in UTC */
  /* `data` points to `size` of these: */
  DELTAEMG_TEXT = 5,     /* char, in UTF-8. In a result, a NUL follows them. */
  DELTAEMG_LIST = 6,     /* deltaemg_value */
  DELTAEMG_MAP = 7,      /* deltaemg_entry */
  DELTAEMG_INTEGERS = 8, /* int64_t. It may stand for a list of integers. */
  DELTAEMG_FLOATS = 9,   /* float, in results only */
  DELTAEMG_PROGRESS = 10 /* deltaemg_progress; `size` is 1 */
};

typedef struct deltaemg_value {
  int32_t type;
  int64_t integer;
  double real;
  const void* data;
  size_t size;
} deltaemg_value;

/* Options are NULL, or an array of these that ends with one whose name is NULL. */
typedef struct deltaemg_entry {
  const char* name;
  deltaemg_value value;
} deltaemg_entry;

/* `report` runs on the calling thread, and must not use the collection. To cancel, return 0. */
typedef struct deltaemg_progress {
  int (*report)(void* context, const char* stage, double fraction);
  void* context;
} deltaemg_progress;

static inline deltaemg_value deltaemg_integer(int64_t integer) {
  deltaemg_value value = {DELTAEMG_INTEGER, integer, 0, NULL, 0};
  return value;
}
static inline deltaemg_value deltaemg_real(double real) {
  deltaemg_value value = {DELTAEMG_REAL, 0, real, NULL, 0};
  return value;
}
static inline deltaemg_value deltaemg_array(int32_t type, const void* data, size_t size) {
  deltaemg_value value = {type, 0, 0, data, size};
  return value;
}
static inline deltaemg_value deltaemg_text(const char* text) {
  return text ? deltaemg_array(DELTAEMG_TEXT, text, strlen(text))
              : deltaemg_array(DELTAEMG_NULL, NULL, 0);
}
static inline deltaemg_value deltaemg_list(const deltaemg_value* items, size_t size) {
  return deltaemg_array(DELTAEMG_LIST, items, size);
}

enum {
  DELTAEMG_FLOAT32 = 0,
  DELTAEMG_FLOAT64 = 1,
  DELTAEMG_FLOAT16 = 2,
  DELTAEMG_BFLOAT16 = 3,
  DELTAEMG_INT8 = 4,
  DELTAEMG_UINT8 = 5
};

/* Row after row. */
typedef struct deltaemg_vectors {
  const void* data;
  size_t rows;
  size_t dim;
  int32_t element;
} deltaemg_vectors;

/* ---- Results. What they point to lasts until `deltaemg_free`. */

typedef struct deltaemg_result deltaemg_result;

/* How many hits or rows it holds, of all queries together. */
size_t deltaemg_size(const deltaemg_result* result);
/* One for each of those; NULL where the call gives none. A store's rows have no ids. */
const int64_t* deltaemg_ids(const deltaemg_result* result);
const float* deltaemg_distances(const deltaemg_result* result);
/* Any part that a call names below. It is never NULL; an absent part has the type DELTAEMG_NULL. */
const deltaemg_value* deltaemg_get(const deltaemg_result* result, const char* name);
void deltaemg_free(deltaemg_result* result);

/* ---- Indexes and stores. The calls share these groups of options; 0 and 1 will do for Booleans.
 *
 * RUN       threads, progress
 * GRAPH     metric, kind, degree, t, delta, candidates, iterations, seed, bits
 * ACCURACY  recall, max_error, confidence, prove, exact
 * ROWS      ids (of an index), keys, texts (an index's labels): lists with an item for each row.
 *           attributes: a map of such lists.
 * WHICH     ids (of an index) and keys, of which those that are absent are harmless; and where.
 *           That is SQL, such as "year >= 2020", or a list, which is safe for a user's input:
 *             [column, "=" | "!=" | "<" | "<=" | ">" | ">=" | "contains", value]
 *             [column, "in", list]     ["and" | "or", list of conditions]     ["not", condition]
 *           There a missing value equals only a missing one, as in Python's dictionaries.
 * PARTS     columns (a list of attributes' names), with_texts, with_vectors. They add the parts
 *           "attributes" (a map of lists), "texts" (a list) and "vectors" (floats) to a result.
 *           It always has the list "keys", unless it comes from an index without any. */

/* An index or a store. */
typedef struct deltaemg_collection deltaemg_collection;

/* GRAPH, ROWS, RUN. With no rows, it is an empty index of that dimension. */
deltaemg_status deltaemg_index_build(const deltaemg_vectors* vectors, const deltaemg_entry* options,
                                     deltaemg_collection** index);
/* mmap, memory (bytes, or a text such as "2GB"), RUN. */
deltaemg_status deltaemg_index_load(const char* path, const deltaemg_entry* options,
                                    deltaemg_collection** index);
/* overwrite, RUN. */
deltaemg_status deltaemg_index_save(deltaemg_collection* index, const char* path,
                                    const deltaemg_entry* options);

/* dim (with which a missing store is created), readonly, memory, threads, GRAPH. */
deltaemg_status deltaemg_store_open(const char* folder, const deltaemg_entry* options,
                                    deltaemg_collection** store);
/* Commits all that `work` changes on this thread if it returns DELTAEMG_OK, and otherwise undoes it
 * and returns that status. RUN. */
deltaemg_status deltaemg_store_transaction(deltaemg_collection* store,
                                           deltaemg_status (*work)(void* context), void* context,
                                           const deltaemg_entry* options);
/* RUN. */
deltaemg_status deltaemg_store_backup(deltaemg_collection* store, const char* folder,
                                      const deltaemg_entry* options);

/* Frees the handle, even if it fails. A store first finishes the upkeep that its changes need. */
deltaemg_status deltaemg_close(deltaemg_collection* collection);

/* ROWS, RUN. `added` may be NULL. It gets an index's ids, or a store's "keys". */
deltaemg_status deltaemg_add(deltaemg_collection* collection, const deltaemg_vectors* vectors,
                             const deltaemg_entry* options, deltaemg_result** added);
/* One of WHICH; RUN. `removed` may be NULL. */
deltaemg_status deltaemg_remove(deltaemg_collection* collection, const deltaemg_entry* options,
                                size_t* removed);
/* ROWS without texts, RUN. */
deltaemg_status deltaemg_set_attributes(deltaemg_collection* collection,
                                        const deltaemg_entry* options);
/* RUN. `queries` is a sample of yours; NULL drops an earlier one. */
deltaemg_status deltaemg_calibrate(deltaemg_collection* collection, const deltaemg_vectors* queries,
                                   const deltaemg_entry* options);
/* RUN. */
deltaemg_status deltaemg_compact(deltaemg_collection* collection, const deltaemg_entry* options);

/* k or radius, alpha, beam, audit, group_by, ACCURACY, WHICH, PARTS, RUN. A store also takes
 * offset, mmr and text (plain words, or a list of them), and with a text, `queries` may be NULL.
 *
 * Query i's hits lie from offsets[i] to below offsets[i + 1], best first, with no padding. Parts:
 * "offsets" (integers), "error_bounds" (floats; not by radius in an index), and from a store,
 * "scores" (a list). */
deltaemg_status deltaemg_search(deltaemg_collection* collection, const deltaemg_vectors* queries,
                                const deltaemg_entry* options, deltaemg_result** hits);
/* Lists rows, in the order of an index's ids or a store's keys. limit, after, WHICH, PARTS. */
deltaemg_status deltaemg_rows(deltaemg_collection* collection, const deltaemg_entry* options,
                              deltaemg_result** rows);
/* where. */
deltaemg_status deltaemg_count(deltaemg_collection* collection, const deltaemg_entry* options,
                               size_t* count);
/* Parts: "size", "dim", "metric", "kind", "is_store", "has_keys", and "attributes": a map from each
 * one's name to the type of its values, as an integer such as DELTAEMG_REAL. */
deltaemg_status deltaemg_info(deltaemg_collection* collection, deltaemg_result** info);

/* ---- Jobs on a whole table: metric, seed, memory, ACCURACY, RUN.
 *
 * The ids are numbers of rows. "offsets" says which belong to each row of the first table, and
 * "recall" is what the job has measured. */

/* The k nearest other rows. */
deltaemg_status deltaemg_knn_graph(const deltaemg_vectors* vectors, int64_t k,
                                   const deltaemg_entry* options, deltaemg_result** result);
/* The k nearest rows of `right`. */
deltaemg_status deltaemg_join(const deltaemg_vectors* left, const deltaemg_vectors* right,
                              int64_t k, const deltaemg_entry* options, deltaemg_result** result);
/* The later rows within the radius. */
deltaemg_status deltaemg_pairs(const deltaemg_vectors* vectors, double radius,
                               const deltaemg_entry* options, deltaemg_result** result);
/* One id for each row: that of the kept row which it repeats, or its own. */
deltaemg_status deltaemg_duplicates(const deltaemg_vectors* vectors, double radius,
                                    const deltaemg_entry* options, deltaemg_result** result);

#ifdef __cplusplus
}
#endif

#endif
