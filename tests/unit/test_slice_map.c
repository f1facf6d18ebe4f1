#include "common/slice_map.h"
#include "tests/unit/scratch.h"

static void append_key(void *item, void *context)
{
    const struct slice *key = item;
    char *text = context;
    sprintf(text + strlen(text), "%.*s,", (int)key->length, key->data);
}

static void items_are_found_by_a_copy_of_their_key_and_visited_in_order(void **state)
{
    (void)state;
    struct slice_map map = {0};
    char keys[] = "b\0ab\0\0a\0c";
    for (const char *key = keys; key < keys + sizeof(keys); key += strlen(key) + 1)
        slice_map_add(&map, slice_of(key), sizeof(struct slice));
    memset(keys, 'x', sizeof(keys));
    assert_null(slice_map_find(&map, (struct slice){"a\0", 2}));
    void *found = slice_map_find(&map, slice_of("b"));
    assert_non_null(found);
    slice_map_remove(&map, found);
    free(found);

    char seen[32] = "";
    slice_map_each(&map, append_key, seen);
    assert_string_equal(seen, ",a,ab,c,");
    assert_int_equal(map.count, 4);
    assert_non_null(slice_map_any(&map));
    slice_map_clear(&map, free);
    assert_null(slice_map_any(&map));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(items_are_found_by_a_copy_of_their_key_and_visited_in_order),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
