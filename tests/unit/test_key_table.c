#include "server/keys/table.h"
#include "tests/unit/scratch.h"

enum {
    KEY_COUNT = 20000
};

struct name {
    char text[32];
};

static struct name name_of(const char *prefix, unsigned number)
{
    struct name name;
    snprintf(name.text, sizeof(name.text), "%s%u", prefix, number);
    return name;
}

static void fill(struct key_table *table, const char *prefix)
{
    for (unsigned number = 0; number < KEY_COUNT; number++)
        key_table_note(table, slice_of(name_of(prefix, number).text), true);
}

static void collect(void *context, struct slice name)
{
    names_add(context, name);
}

static int make_table(void **state)
{
    *state = memory_new(1, sizeof(struct key_table));
    return 0;
}

static int free_table(void **state)
{
    struct key_table *table = *state;
    key_table_drop(table);
    assert_int_equal(table->size, 0);
    assert_int_equal(table->doubtful_size, 0);
    assert_false(key_table_release(table, SIZE_MAX));
    free(table);
    return 0;
}

static void a_doubtful_name_counts_as_it_did_until_the_server_has_spoken(void **state)
{
    struct key_table *table = *state;
    unsigned slot = slot_of_key(slice_of("t"));
    key_table_begin(table, 0, MIB);
    key_table_note(table, slice_of("{t}old"), true);
    key_table_note(table, slice_of("{t}old"), true);
    key_table_doubt(table, slice_of("{t}old"));
    key_table_doubt(table, slice_of("{t}new"));
    key_table_doubt(table, slice_of("{t}old"));
    assert_int_equal(key_table_count(table, slot), 1);
    assert_int_equal(key_table_doubt_count(table, slot), 2);

    struct names names = {0};
    key_table_take_doubts(table, slot, 9, &names);
    assert_int_equal(names.count, 2);
    assert_string_equal(names.items[0].data, "{t}old");
    key_table_note(table, names.items[0], false);
    key_table_note(table, names.items[1], true);
    names_clear(&names);
    key_table_doubt(table, slice_of("{t}perhaps"));
    key_table_each(table, slot, 9, collect, &names);
    assert_int_equal(names.count, 1);
    assert_string_equal(names.items[0].data, "{t}new");
    names_clear(&names);
}

static void a_window_is_exact_and_follows_the_slots_that_are_asked_for(void **state)
{
    struct key_table *table = *state;
    static size_t expected[SLOT_COUNT];
    for (unsigned number = 0; number < KEY_COUNT; number++)
        expected[slot_of_key(slice_of(name_of("key", number).text))]++;

    for (int direction = -1; direction <= 1; direction += 2) {
        unsigned scans = 0;
        for (int step = 0; step < SLOT_COUNT; step++) {
            unsigned slot = (unsigned)(9000 + direction * step) % SLOT_COUNT;
            if (!key_table_covers(table, slot)) {
                key_table_begin(table, slot, 256 * KIB);
                fill(table, "key");
                scans++;
            }
            assert_true(table->size <= 256 * KIB);
            assert_false(table->is_partial);
            assert_int_equal(key_table_count(table, slot), expected[slot]);
        }
        assert_in_range(scans, 6, 10);
    }
}

static void a_slot_that_does_not_fit_is_partial_and_is_freed_in_pieces(void **state)
{
    struct key_table *table = *state;
    unsigned slot = slot_of_key(slice_of("t"));
    key_table_begin(table, slot, 64 * KIB);
    fill(table, "{t}");
    assert_true(table->is_partial);
    assert_int_equal(table->width, 1);
    assert_in_range(key_table_count(table, slot), 500, 1000);
    key_table_drop(table);
    assert_false(key_table_covers(table, slot));
    assert_true(key_table_release(table, 100));
}

int main(void)
{
#define TABLE_TEST(test) cmocka_unit_test_setup_teardown(test, make_table, free_table)
    const struct CMUnitTest tests[] = {
        TABLE_TEST(a_doubtful_name_counts_as_it_did_until_the_server_has_spoken),
        TABLE_TEST(a_window_is_exact_and_follows_the_slots_that_are_asked_for),
        TABLE_TEST(a_slot_that_does_not_fit_is_partial_and_is_freed_in_pieces),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
