/* What every kind of store must do. A test program lists STORE_CONTRACT(set_up, tear_down), where
 * the set-up makes a `struct rig`. */
#pragma once

#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "coord/topology.h"
#include "tests/unit/store_rig.h"

static void a_swap_needs_the_current_version(void **state)
{
    struct candidate leader;
    rig_lead(*state, &leader);
    struct store *store = leader.store;
    assert_int_equal(rig_get(store).outcome, STORE_ABSENT);
    assert_int_equal(rig_swap(store, leader.term, 0, "lost").outcome, STORE_CONFLICT);

    struct answer first = rig_swap(store, leader.term, STORE_NO_DOCUMENT, "one");
    assert_int_equal(first.outcome, STORE_OK);
    assert_int_equal(rig_get(store).version, first.version);
    assert_int_equal(rig_swap(store, leader.term, STORE_NO_DOCUMENT, "lost").outcome,
                     STORE_CONFLICT);
    assert_int_equal(rig_swap(store, leader.term, first.version, "two").outcome, STORE_OK);
    assert_int_equal(rig_swap(store, leader.term, first.version, "lost").outcome, STORE_CONFLICT);
    rig_expect_document(store, "two");
    rig_retire(&leader);
}

static void calls_run_in_order_and_a_cancelled_one_is_not_answered(void **state)
{
    struct rig *rig = *state;
    struct candidate leader;
    rig_lead(rig, &leader);
    struct answer cancelled = {0}, late = {0}, dropped = {0};
    store_cancel(store_swap(leader.store, leader.term, STORE_NO_DOCUMENT, slice_of("first"),
                            rig_take_answer, &cancelled));
    store_swap(leader.store, leader.term, STORE_NO_DOCUMENT, slice_of("second"), rig_take_answer,
               &late);
    rig_expect_document(leader.store, "first");
    assert_int_equal(late.outcome, STORE_CONFLICT);

    store_get(leader.store, rig_take_answer, &dropped);
    rig_retire(&leader);
    struct store *later = rig->open(rig, rig->base);
    rig_expect_document(later, "first");
    assert_false(cancelled.given || dropped.given);
    store_close(later);
}

static void an_oversized_document_is_refused(void **state)
{
    struct candidate leader;
    rig_lead(*state, &leader);
    char *document = memory_format("%*s", STORE_DOCUMENT_LIMIT + 1, "");
    struct answer answer = rig_swap(leader.store, leader.term, STORE_NO_DOCUMENT, document);
    free(document);
    assert_int_equal(answer.outcome, STORE_FAILED);
    assert_contains(answer.text, "limit");
    assert_int_equal(rig_get(leader.store).outcome, STORE_ABSENT);
    rig_retire(&leader);
}

static void a_watch_reports_every_change_in_turn(void **state)
{
    struct rig *rig = *state;
    struct candidate leader;
    rig_lead(rig, &leader);
    struct store *reader = rig->open(rig, rig->base);
    int changes = 0;
    struct store_watch *watch = store_watch_new(reader, rig_count, &changes);
    int64_t version = STORE_NO_DOCUMENT;
    for (char text[] = "a"; text[0] < 'f'; text[0]++) {
        int before = changes;
        version = rig_swap(leader.store, leader.term, version, text).version;
        RUN_UNTIL(rig->base, changes > before);
        rig_expect_document(reader, text);
    }
    store_watch_free(watch);
    store_close(reader);
    rig_retire(&leader);
}

static void a_record_is_listed_under_its_kind_until_freed(void **state)
{
    struct rig *rig = *state;
    struct store *writer = rig->open(rig, rig->base), *reader = rig->open(rig, rig->base);
    struct store_record *record = store_record_new(writer, STORE_PROXIES, "old");
    RUN_UNTIL(rig->base, rig_lists_only(reader, STORE_PROXIES, "old"));
    assert_int_equal(rig_list(reader, STORE_DASHBOARDS).record_count, 0);
    store_record_set(record, "new");
    RUN_UNTIL(rig->base, rig_lists_only(writer, STORE_PROXIES, "new"));

    rig->expire_records(rig);
    RUN_UNTIL(rig->base, rig_lists_only(reader, STORE_PROXIES, "new"));

    store_record_free(record);
    RUN_UNTIL(rig->base, rig_list(reader, STORE_PROXIES).record_count == 0);
    store_close(writer);
    store_close(reader);
}

static void one_candidate_leads_and_only_it_can_swap(void **state)
{
    struct rig *rig = *state;
    struct candidate leader, other;
    rig_lead(rig, &leader);
    rig_stand(&other, rig->open(rig, rig->base), "other");
    RUN_UNTIL(rig->base, rig_lists_only(other.store, STORE_LEADER, "leader"));
    for (uint64_t term = STORE_NO_TERM; term <= leader.term; term++)
        assert_int_equal(rig_swap(other.store, term, STORE_NO_DOCUMENT, "x").outcome,
                         STORE_NOT_LEADER);
    assert_int_equal(other.term, STORE_NO_TERM);

    store_resign(leader.store);
    RUN_UNTIL(rig->base, other.term != STORE_NO_TERM);
    RUN_UNTIL(rig->base, rig_lists_only(leader.store, STORE_LEADER, "other"));
    assert_int_equal(rig_swap(leader.store, leader.term, STORE_NO_DOCUMENT, "x").outcome,
                     STORE_NOT_LEADER);
    assert_int_equal(rig_swap(other.store, other.term, STORE_NO_DOCUMENT, "y").outcome, STORE_OK);
    store_close(leader.store);
    rig_retire(&other);
}

static void a_deposed_leader_changes_nothing_even_before_it_knows(void **state)
{
    struct rig *rig = *state;
    struct candidate leader, successor;
    rig_lead(rig, &leader);
    uint64_t old_term = leader.term;
    /* The successor has its own loop, so the leader is as good as frozen. */
    struct event_base *base = event_base_new();
    rig_stand(&successor, rig->open(rig, base), "successor");
    rig->expire_leader(rig);
    RUN_UNTIL(base, successor.term != STORE_NO_TERM);

    assert_int_equal(leader.term, old_term);
    assert_int_equal(rig_swap(leader.store, old_term, STORE_NO_DOCUMENT, "x").outcome,
                     STORE_NOT_LEADER);
    RUN_UNTIL(rig->base, leader.term == STORE_NO_TERM);
    assert_true(rig_lists_only(leader.store, STORE_LEADER, "successor"));

    rig_retire(&successor);
    event_base_free(base);
    RUN_UNTIL(rig->base, leader.term != STORE_NO_TERM);
    assert_int_equal(rig_swap(leader.store, old_term, STORE_NO_DOCUMENT, "x").outcome,
                     STORE_NOT_LEADER);
    assert_int_equal(rig_get(leader.store).outcome, STORE_ABSENT);
    rig_retire(&leader);
}

static void a_term_is_confirmed_only_while_it_leads(void **state)
{
    struct rig *rig = *state;
    struct candidate leader, successor;
    rig_lead(rig, &leader);
    uint64_t term = leader.term;
    assert_int_equal(rig_confirm(leader.store, term), STORE_OK);
    assert_int_equal(rig_confirm(leader.store, term + 1), STORE_NOT_LEADER);
    assert_int_equal(rig_confirm(leader.store, STORE_NO_TERM), STORE_NOT_LEADER);
    assert_int_equal(rig_confirm(leader.store, STORE_ANY_TERM), STORE_NOT_LEADER);

    struct event_base *base = event_base_new();
    rig_stand(&successor, rig->open(rig, base), "successor");
    rig->expire_leader(rig);
    RUN_UNTIL(base, successor.term != STORE_NO_TERM);
    assert_int_equal(leader.term, term);
    /* First, since its loop stands still, and its lease runs, while the other one connects. */
    assert_int_equal(rig_confirm(successor.store, successor.term), STORE_OK);
    assert_int_equal(rig_confirm(leader.store, term), STORE_NOT_LEADER);
    store_resign(successor.store);
    assert_int_equal(rig_confirm(successor.store, successor.term), STORE_NOT_LEADER);
    store_close(successor.store);
    event_base_free(base);
    rig_retire(&leader);
}

static void a_swap_under_any_term_needs_the_version_and_races_with_the_leader(void **state)
{
    struct rig *rig = *state;
    struct store *other = rig->open(rig, rig->base);
    struct answer first = rig_swap(other, STORE_ANY_TERM, STORE_NO_DOCUMENT, "no leader");
    assert_int_equal(first.outcome, STORE_OK);
    struct candidate leader;
    rig_lead(rig, &leader);
    for (char text[] = "a?"; text[0] < 'k'; text[0]++) {
        int64_t version = rig_get(other).version;
        struct answer answers[2] = {0};
        text[1] = '0';
        store_swap(other, STORE_ANY_TERM, version, slice_of(text), rig_take_answer, &answers[0]);
        text[1] = '1';
        store_swap(leader.store, leader.term, version, slice_of(text), rig_take_answer,
                   &answers[1]);
        RUN_UNTIL(rig->base, answers[0].given && answers[1].given);
        bool leader_won = answers[1].outcome == STORE_OK;
        assert_int_equal(answers[leader_won].outcome, STORE_OK);
        assert_int_equal(answers[!leader_won].outcome, STORE_CONFLICT);
        text[1] = leader_won ? '1' : '0';
        rig_expect_document(other, text);
    }
    store_close(other);
    rig_retire(&leader);
}

/* A thousand groups whose host names are as long as can be and nearly all random. No two
 * neighbouring slots share an owner or a move, and every move has failed with a long reason. */
static char *largest_topology(void)
{
    enum {
        GROUPS = 1000
    };
    struct topology *topology = topology_new();
    struct error error;
    for (int id = 1; id <= GROUPS; id++) {
        char host[ADDRESS_HOST_SIZE] = "";
        for (size_t i = 0; i < sizeof(host) - 1; i++)
            host[i] = (char)(i % 60 == 59 ? '.' : 'a' + random() % 26);
        struct topology_server server = {0};
        assert_true(address_from_parts(&server.address, host, UINT16_MAX, &error));
        topology_add_group(topology, id, &server, 1);
    }
    for (int i = 0; i < TOPOLOGY_MOVE_LIMIT; i++) {
        topology_add_move(topology, i % GROUPS + 1, (i + 1) % GROUPS + 1);
        struct topology_move *move = &topology->moves[i];
        topology_set_step(topology, move, MOVE_UNDOING);
        snprintf(move->failure, sizeof(move->failure), "move %d: %-380s.", i, "its target is full");
    }
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        topology->moving[slot] = slot * 773 % TOPOLOGY_MOVE_LIMIT;
        topology->owners[slot] = topology->moving[slot] % GROUPS;
    }
    topology->epoch++;
    char *document = topology_serialise(topology, &error);
    if (!document)
        fail_msg("%s", error.text);
    topology_release(topology);
    return memory_require(document);
}

static void compare_document(void *expected, const struct store_result *result)
{
    assert_int_equal(result->outcome, STORE_OK);
    assert_true(slice_equal(result->document, slice_of(*(char **)expected)));
    free(*(char **)expected);
    *(char **)expected = NULL;
}

static void a_thousand_servers_with_every_slot_scattered_and_moving_fit(void **state)
{
    struct rig *rig = *state;
    char *document = largest_topology();
    struct store *store = rig->open(rig, rig->base);
    assert_int_equal(rig_swap(store, STORE_ANY_TERM, STORE_NO_DOCUMENT, document).outcome,
                     STORE_OK);
    store_get(store, compare_document, &document);
    RUN_UNTIL(rig->base, !document);
    store_close(store);
}

/* Leads, and rewrites a record as fast as it can, until it is killed. */
static void run_restless_process(struct rig *rig)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    struct event_base *base = event_base_new();
    struct candidate candidate;
    rig_stand(&candidate, rig->open(rig, base), "child");
    struct store_record *record = store_record_new(candidate.store, STORE_PROXIES, "even");
    for (unsigned turn = 1;; turn++) {
        store_record_set(record, turn % 2 ? "odd" : "even");
        event_base_loop(base, EVLOOP_NONBLOCK);
    }
}

static void records_and_the_lead_last_exactly_as_long_as_their_process(void **state)
{
    struct rig *rig = *state;
    pid_t child = fork();
    assert_true(child >= 0);
    if (child == 0)
        run_restless_process(rig);

    struct store *store = rig->open(rig, rig->base);
    RUN_UNTIL(rig->base, rig_lists_only(store, STORE_LEADER, "child"));
    RUN_UNTIL(rig->base, rig_list(store, STORE_PROXIES).record_count > 0);
    struct candidate heir;
    rig_stand(&heir, store, "heir");
    for (int i = 0; i < 2000; i++) {
        struct answer answer = rig_list(store, STORE_PROXIES);
        assert_int_equal(answer.record_count, 1);
        assert_true(strcmp(answer.text, "odd") == 0 || strcmp(answer.text, "even") == 0);
    }
    assert_int_equal(heir.term, STORE_NO_TERM);

    kill(child, SIGKILL);
    waitpid(child, NULL, 0);
    RUN_UNTIL(rig->base, heir.term != STORE_NO_TERM);
    RUN_UNTIL(rig->base, rig_list(store, STORE_PROXIES).record_count == 0);
    rig_retire(&heir);
}

#define STORE_CONTRACT(set_up, tear_down)                                                          \
    cmocka_unit_test_setup_teardown(a_swap_needs_the_current_version, set_up, tear_down),          \
        cmocka_unit_test_setup_teardown(calls_run_in_order_and_a_cancelled_one_is_not_answered,    \
                                        set_up, tear_down),                                        \
        cmocka_unit_test_setup_teardown(an_oversized_document_is_refused, set_up, tear_down),      \
        cmocka_unit_test_setup_teardown(a_watch_reports_every_change_in_turn, set_up, tear_down),  \
        cmocka_unit_test_setup_teardown(a_record_is_listed_under_its_kind_until_freed, set_up,     \
                                        tear_down),                                                \
        cmocka_unit_test_setup_teardown(one_candidate_leads_and_only_it_can_swap, set_up,          \
                                        tear_down),                                                \
        cmocka_unit_test_setup_teardown(a_deposed_leader_changes_nothing_even_before_it_knows,     \
                                        set_up, tear_down),                                        \
        cmocka_unit_test_setup_teardown(a_term_is_confirmed_only_while_it_leads, set_up,           \
                                        tear_down),                                                \
        cmocka_unit_test_setup_teardown(                                                           \
            a_swap_under_any_term_needs_the_version_and_races_with_the_leader, set_up, tear_down), \
        cmocka_unit_test_setup_teardown(                                                           \
            a_thousand_servers_with_every_slot_scattered_and_moving_fit, set_up, tear_down),       \
        cmocka_unit_test_setup_teardown(                                                           \
            records_and_the_lead_last_exactly_as_long_as_their_process, set_up, tear_down)
