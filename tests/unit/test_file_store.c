#include <glob.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "coord/file/file_lock.h"
#include "tests/unit/file_rig.h"
#include "tests/unit/store_contract.h"

/* Returns the limit that it replaces. */
static rlim_t set_limit(int resource, rlim_t value)
{
    struct rlimit limit;
    assert_int_equal(getrlimit(resource, &limit), 0);
    rlim_t before = limit.rlim_cur;
    limit.rlim_cur = value;
    assert_int_equal(setrlimit(resource, &limit), 0);
    return before;
}

static void an_edit_by_hand_is_reported_and_changes_the_version(void **state)
{
    struct rig *rig = *state;
    struct candidate leader;
    rig_lead(rig, &leader);
    int64_t version = rig_swap(leader.store, leader.term, STORE_NO_DOCUMENT, "ours").version;
    rig_get(leader.store);
    int changes = 0;
    struct store_watch *watch = store_watch_new(leader.store, rig_count, &changes);
    scratch_write(store_location(leader.store), slice_of("hand"));
    RUN_UNTIL(rig->base, changes > 0);
    assert_int_equal(rig_swap(leader.store, leader.term, version, "lost").outcome, STORE_CONFLICT);
    store_watch_free(watch);
    rig_retire(&leader);
}

static void a_swap_waits_for_the_write_lock_while_the_loop_turns(void **state)
{
    struct rig *rig = *state;
    struct candidate leader;
    rig_lead(rig, &leader);
    int lock = file_lock_take(file_rig_path(rig, "topology.lock").text);
    assert_true(lock >= 0);
    struct answer swap = {0};
    store_swap(leader.store, leader.term, STORE_NO_DOCUMENT, slice_of("x"), rig_take_answer, &swap);

    struct store *reader = rig->open(rig, rig->base);
    for (int i = 0; i < 10; i++)
        assert_int_equal(rig_get(reader).outcome, STORE_ABSENT);
    file_lock_release(&lock);
    assert_int_equal(rig_await(leader.store, &swap).outcome, STORE_OK);
    store_close(reader);
    rig_retire(&leader);
}

static void a_write_that_fails_half_way_leaves_the_old_document_and_no_draft(void **state)
{
    struct rig *rig = *state;
    struct candidate leader;
    rig_lead(rig, &leader);
    int64_t version = rig_swap(leader.store, leader.term, STORE_NO_DOCUMENT, "old").version;
    signal(SIGXFSZ, SIG_IGN);
    rlim_t usual = set_limit(RLIMIT_FSIZE, 8);
    struct answer answer = rig_swap(leader.store, leader.term, version, "more than eight bytes");
    set_limit(RLIMIT_FSIZE, usual);

    assert_int_equal(answer.outcome, STORE_FAILED);
    assert_contains(answer.text, "topology.json: File too large");
    rig_expect_document(leader.store, "old");
    glob_t drafts;
    assert_int_equal(glob(file_rig_path(rig, "*tmp*").text, 0, NULL, &drafts), GLOB_NOMATCH);
    rig_retire(&leader);
}

static void with_no_descriptors_calls_fail_and_the_rest_catches_up(void **state)
{
    struct rig *rig = *state;
    struct rig_path path = file_rig_path(rig, "topology.json"), draft = file_rig_path(rig, "new");
    scratch_write(draft.text, slice_of("x"));

    rlim_t usual = set_limit(RLIMIT_NOFILE, 0);
    struct store *store = rig->open(rig, rig->base);
    int changes = 0;
    struct store_watch *watch = store_watch_new(store, rig_count, &changes);
    struct store_record *record = store_record_new(store, STORE_PROXIES, "here");
    rename(draft.text, path.text);
    RUN_UNTIL(rig->base, changes > 0);
    struct answer get = rig_get(store), list = rig_list(store, STORE_PROXIES);
    set_limit(RLIMIT_NOFILE, usual);

    assert_int_equal(get.outcome, STORE_FAILED);
    assert_contains(get.text, "Too many open files");
    assert_int_equal(list.outcome, STORE_FAILED);
    RUN_UNTIL(rig->base, rig_lists_only(store, STORE_PROXIES, "here"));
    store_record_free(record);
    store_watch_free(watch);
    store_close(store);
}

static void what_cannot_be_read_is_not_taken_for_an_empty_store(void **state)
{
    struct rig *rig = *state;
    struct candidate leader;
    rig_lead(rig, &leader);
    const char *path = store_location(leader.store);
    assert_int_equal(symlink("unmounted", path), 0);
    assert_int_equal(rig_swap(leader.store, leader.term, STORE_NO_DOCUMENT, "x").outcome,
                     STORE_FAILED);
    unlink(path);
    assert_int_equal(mkfifo(path, 0600), 0);
    struct answer answer = rig_get(leader.store);
    assert_contains(answer.text, "not a regular file");

    struct error error;
    assert_null(file_store_open(rig->base, path, &error));
    assert_contains(error.text, "is not a directory");
    rig_retire(&leader);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_CONTRACT(file_rig_create, file_rig_destroy),
        file_rig_test(an_edit_by_hand_is_reported_and_changes_the_version),
        file_rig_test(a_swap_waits_for_the_write_lock_while_the_loop_turns),
        file_rig_test(a_write_that_fails_half_way_leaves_the_old_document_and_no_draft),
        file_rig_test(with_no_descriptors_calls_fail_and_the_rest_catches_up),
        file_rig_test(what_cannot_be_read_is_not_taken_for_an_empty_store),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
