/* Keeps notes in a store, searches them by a vector and words, and finds those that repeat. */
#include <deltaemg.h>
#include <stdio.h>
#include <stdlib.h>

static void check(deltaemg_status status) {
  if (status == DELTAEMG_OK) return;
  fprintf(stderr, "%s\n", deltaemg_last_error());
  exit(1);
}

int main(void) {
  const float values[3][2] = {{0, 1}, {1, 0}, {1, 0.01F}};
  const deltaemg_vectors vectors = {values, 3, 2, DELTAEMG_FLOAT32};
  const deltaemg_value texts[] = {deltaemg_text("Bake bread"), deltaemg_text("Reset the router"),
                                  deltaemg_text("Restart the router")};
  const deltaemg_value keys[] = {deltaemg_text("a"), deltaemg_text("b"), deltaemg_text("c")};
  const deltaemg_value years[] = {deltaemg_integer(2024), deltaemg_integer(2019),
                                  deltaemg_integer(2024)};
  const deltaemg_entry year = {"year", deltaemg_list(years, 3)};

  deltaemg_collection* store;
  check(deltaemg_store_open("notes.store", (deltaemg_entry[]){{"dim", deltaemg_integer(2)}, {0}},
                            &store));
  const deltaemg_entry rows[] = {{"keys", deltaemg_list(keys, 3)},
                                 {"texts", deltaemg_list(texts, 3)},
                                 {"attributes", deltaemg_array(DELTAEMG_MAP, &year, 1)},
                                 {0}};
  check(deltaemg_add(store, &vectors, rows, NULL));

  const deltaemg_vectors query = {values[1], 1, 2, DELTAEMG_FLOAT32};
  const deltaemg_entry search[] = {{"text", deltaemg_text("router")},
                                   {"where", deltaemg_text("year >= 2020")},
                                   {"with_texts", deltaemg_integer(1)},
                                   {0}};
  deltaemg_result* result;
  check(deltaemg_search(store, &query, search, &result));
  const deltaemg_value* found = deltaemg_get(result, "texts")->data;
  for (size_t hit = 0; hit < deltaemg_size(result); ++hit)
    printf("%zu. %s\n", hit + 1, (const char*)found[hit].data);
  deltaemg_free(result);
  check(deltaemg_close(store));

  check(deltaemg_duplicates(&vectors, 0.1, NULL, &result));
  printf("note 2 repeats note %d\n", (int)deltaemg_ids(result)[2]);
  deltaemg_free(result);
  return 0;
}
