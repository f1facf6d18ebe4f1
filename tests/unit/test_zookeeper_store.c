#include "tests/unit/store_contract.h"
#include "tests/unit/zookeeper_rig.h"

enum {
    ENSEMBLE_SIZE = 3,
    ANSWER_PATIENCE_MS = 10000,
};

static struct store *open_store(struct zookeeper_rig *rig)
{
    return rig->rig.open(&rig->rig, rig->rig.base);
}

static void a_swap_that_is_cut_off_is_made_exactly_once(void **state)
{
    struct zookeeper_rig *rig = *state;
    zookeeper_rig_set(rig, SETTING_ZOOKEEPER_SESSION_TIMEOUT_MS, "6000");
    struct candidate leader;
    rig_lead(&rig->rig, &leader);
    static const enum relay_trap traps[] = {RELAY_LOSE_ANSWER, RELAY_LOSE_REQUEST,
                                            RELAY_LOSE_ANSWER};
    uint64_t term = leader.term;
    for (int64_t i = 0; i < (int64_t)ARRAY_LENGTH(traps); i++) {
        char text[] = {(char)('a' + i), '\0'};
        rig->relay->trap = traps[i];
        struct answer answer = rig_swap(leader.store, term, i - 1, text);
        assert_int_equal(rig->relay->trap, RELAY_NO_TRAP);
        assert_int_equal(answer.outcome, STORE_OK);
        assert_int_equal(answer.version, i);
        assert_int_equal(rig_get(leader.store).version, i);
        rig_expect_document(leader.store, text);
    }
    rig_retire(&leader);
}

/* The cut-off store's loop stands still while a rival, who goes round the relay, changes the
 * document. */
static enum store_outcome race_a_cut_off_swap(struct zookeeper_rig *rig, struct store *store,
                                              struct store *rival, enum relay_trap trap)
{
    struct answer answer = {0};
    int64_t version = rig_get(store).version;
    rig->relay->refusing = true;
    rig->relay->trap = trap;
    store_swap(store, STORE_ANY_TERM, version, slice_of("ours"), rig_take_answer, &answer);
    RUN_UNTIL(rig->rig.base, rig->relay->trap == RELAY_NO_TRAP);
    version += trap == RELAY_LOSE_ANSWER;
    RUN_UNTIL(store_base(rival),
              rig_swap(rival, STORE_ANY_TERM, version, "theirs").outcome == STORE_OK);
    rig->relay->refusing = false;
    return rig_await(store, &answer).outcome;
}

static void a_cut_off_swap_is_unknown_only_once_its_trace_is_gone(void **state)
{
    struct zookeeper_rig *rig = *state;
    struct store *store = open_store(rig);
    struct event_base *base = event_base_new();
    zookeeper_rig_use(rig, memory_format("127.0.0.1:%d", rig->server->port));
    struct store *rival = rig->rig.open(&rig->rig, base);
    assert_int_equal(race_a_cut_off_swap(rig, store, rival, RELAY_LOSE_REQUEST), STORE_CONFLICT);
    assert_int_equal(race_a_cut_off_swap(rig, store, rival, RELAY_LOSE_ANSWER), STORE_UNKNOWN);
    rig_expect_document(store, "theirs");
    store_close(rival);
    store_close(store);
    event_base_free(base);
}

static void a_change_is_reported_after_a_lost_connection_and_a_lost_session(void **state)
{
    struct zookeeper_rig *rig = *state;
    struct store *reader = open_store(rig);
    struct store_record *record = store_record_new(reader, STORE_PROXIES, "here");
    int changes = 0;
    struct store_watch *watch = store_watch_new(reader, rig_count, &changes);
    zookeeper_rig_use(rig, memory_format("127.0.0.1:%d", rig->server->port));
    struct store *writer = open_store(rig);
    int64_t version = STORE_NO_DOCUMENT;
    for (int expire = 0; expire < 2; expire++) {
        RUN_UNTIL(rig->rig.base, rig_lists_only(reader, STORE_PROXIES, "here"));
        rig->relay->refusing = true;
        if (expire)
            zookeeper_rig_expire_records(&rig->rig);
        rig->relay->cutting = true;
        RUN_UNTIL(rig->rig.base, !rig->relay->cutting);
        /* The first change is made in the gap, and the second needs the watch to be set again. */
        for (int turn = 0; turn < 2; turn++) {
            int before = changes;
            version = rig_swap(writer, STORE_ANY_TERM, version, "text").version;
            rig->relay->refusing = false;
            RUN_UNTIL(rig->rig.base, changes > before && rig_get(reader).version == version &&
                                         rig_lists_only(reader, STORE_PROXIES, "here"));
        }
    }
    store_watch_free(watch);
    store_record_free(record);
    store_close(reader);
    store_close(writer);
}

static void nodes_of_an_earlier_session_that_lives_on_are_replaced(void **state)
{
    struct zookeeper_rig *rig = *state;
    struct candidate leader;
    rig_lead(&rig->rig, &leader);
    struct store_record *record = store_record_new(leader.store, STORE_PROXIES, "new");
    RUN_UNTIL(rig->rig.base, rig_lists_only(leader.store, STORE_PROXIES, "new"));
    zhandle_t *earlier = zookeeper_rig_visit(rig);
    struct Stat status;
    struct rig_path paths[] = {zookeeper_rig_only_child(earlier, "/proxies", &status),
                               zookeeper_rig_only_child(earlier, "/candidates", &status)};
    zookeeper_rig_expire_records(&rig->rig);
    for (size_t i = 0; i < ARRAY_LENGTH(paths); i++)
        assert_int_equal(zoo_create(earlier, paths[i].text, "old", 3, &ZOO_OPEN_ACL_UNSAFE,
                                    ZOO_EPHEMERAL, NULL, 0),
                         ZOK);

    uint64_t old_term = leader.term;
    RUN_UNTIL(rig->rig.base, leader.term > old_term);
    RUN_UNTIL(rig->rig.base, rig_lists_only(leader.store, STORE_PROXIES, "new"));
    assert_int_equal(zoo_exists(earlier, paths[0].text, 0, &status), ZOK);
    assert_true(status.ephemeralOwner != zoo_client_id(earlier)->client_id);

    assert_int_equal(zoo_delete(earlier, paths[0].text, -1), ZOK);
    RUN_UNTIL(rig->rig.base, rig_lists_only(leader.store, STORE_PROXIES, "new"));
    zookeeper_close(earlier);
    store_record_free(record);
    rig_retire(&leader);
}

static void a_cut_off_leader_gives_up_before_another_is_elected(void **state)
{
    struct zookeeper_rig *rig = *state;
    struct candidate leader, heir;
    rig_lead(&rig->rig, &leader);
    zookeeper_rig_use(rig, memory_format("127.0.0.1:%d", rig->server->port));
    rig_stand(&heir, open_store(rig), "heir");
    rig->relay->refusing = rig->relay->cutting = true;
    RUN_UNTIL(rig->rig.base, heir.term != STORE_NO_TERM);
    assert_int_equal(leader.term, STORE_NO_TERM);
    rig_retire(&leader);
    rig_retire(&heir);
}

static void with_a_frozen_server_calls_fail_the_lead_ends_and_closing_returns(void **state)
{
    struct zookeeper_rig *rig = *state;
    struct candidate leader;
    rig_lead(&rig->rig, &leader);
    zookeeper_rig_set(rig, SETTING_ZOOKEEPER_SESSION_TIMEOUT_MS, "60000");
    struct store *patient = open_store(rig), *closed = open_store(rig);
    assert_int_equal(rig_get(patient).outcome, STORE_ABSENT);
    assert_int_equal(rig_get(closed).outcome, STORE_ABSENT);

    server_freeze(rig->server);
    int64_t began_ms = clock_now_ms();
    struct answer swap = {0}, get = {0};
    store_swap(patient, STORE_ANY_TERM, STORE_NO_DOCUMENT, slice_of("x"), rig_take_answer, &swap);
    store_get(patient, rig_take_answer, &get);
    assert_int_equal(rig_await(patient, &get).outcome, STORE_FAILED);
    assert_contains(get.text, "does not answer");
    assert_int_equal(swap.outcome, STORE_UNKNOWN);
    assert_int_equal(leader.term, STORE_NO_TERM);
    store_close(closed);
    assert_in_range(clock_now_ms() - began_ms, 0, ANSWER_PATIENCE_MS);

    kill(rig->server->pid, SIGCONT);
    rig_expect_document(patient, "x");
    RUN_UNTIL(rig->rig.base, leader.term != STORE_NO_TERM);
    store_close(patient);
    rig_retire(&leader);
}

static void servers_that_are_down_or_unknown_are_passed_over_or_awaited(void **state)
{
    struct zookeeper_rig *rig = *state;
    int down_port, dns_port;
    int down = loopback_reserve(SOCK_STREAM, &down_port);
    int silent_dns = loopback_reserve(SOCK_DGRAM, &dns_port);
    char *dns = memory_format("127.0.0.1:%d", dns_port);
    zookeeper_rig_set(rig, SETTING_DNS_SERVER, dns);
    zookeeper_rig_use(rig, memory_format("unknown.invalid:1, 127.0.0.1:%d,localhost:%d", down_port,
                                         rig->relay->port));
    rig->relay->refusing = true;
    struct candidate leader;
    rig_stand(&leader, open_store(rig), "leader");
    struct answer answer = rig_get(leader.store);
    assert_int_equal(answer.outcome, STORE_FAILED);
    assert_contains(answer.text, "cannot resolve unknown.invalid");
    rig->relay->refusing = false;
    RUN_UNTIL(rig->rig.base, leader.term != STORE_NO_TERM);
    rig_retire(&leader);
    free(dns);
    close(silent_dns);
    close(down);
}

static void clusters_with_other_names_share_nothing(void **state)
{
    struct zookeeper_rig *rig = *state;
    struct candidate first, second;
    rig_lead(&rig->rig, &first);
    assert_int_equal(rig_swap(first.store, first.term, STORE_NO_DOCUMENT, "x").outcome, STORE_OK);
    zookeeper_rig_set(rig, SETTING_CLUSTER_NAME, "second");
    rig_lead(&rig->rig, &second);
    assert_int_equal(rig_get(second.store).outcome, STORE_ABSENT);
    assert_contains(store_location(second.store), "/inner/keyway-second/topology");
    rig_retire(&first);
    rig_retire(&second);
}

static void a_secret_closes_every_node_to_those_without_it(void **state)
{
    struct zookeeper_rig *rig = *state;
    zookeeper_rig_set(rig, SETTING_ZOOKEEPER_AUTH, "keyway:sesame");
    struct candidate leader;
    rig_lead(&rig->rig, &leader);
    struct store_record *record = store_record_new(leader.store, STORE_PROXIES, "here");
    assert_int_equal(rig_swap(leader.store, leader.term, STORE_NO_DOCUMENT, "x").outcome, STORE_OK);
    rig->relay->cutting = true;
    RUN_UNTIL(rig->rig.base,
              !rig->relay->cutting && rig_lists_only(leader.store, STORE_PROXIES, "here"));

    zhandle_t *stranger = zookeeper_rig_visit(rig), *owner = zookeeper_rig_visit(rig);
    zoo_add_auth(owner, "digest", "keyway:sesame", strlen("keyway:sesame"), NULL, NULL);
    struct Stat status;
    struct rig_path paths[] = {{"/"},
                               {"/topology"},
                               {"/proxies"},
                               {"/candidates"},
                               zookeeper_rig_only_child(owner, "/proxies", &status),
                               zookeeper_rig_only_child(owner, "/candidates", &status)};
    for (size_t i = 0; i < ARRAY_LENGTH(paths); i++) {
        char data[16];
        int length = sizeof(data);
        assert_int_equal(zoo_get(stranger, paths[i].text, 0, data, &length, NULL), ZNOAUTH);
    }
    zookeeper_close(stranger);
    zookeeper_close(owner);

    static const char *const cases[][2] = {{"keyway:guess", "the secret is wrong"},
                                           {"", "it needs a secret"}};
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        zookeeper_rig_set(rig, SETTING_ZOOKEEPER_AUTH, cases[i][0]);
        struct store *store = open_store(rig);
        struct answer answers[] = {rig_get(store), rig_list(store, STORE_PROXIES),
                                   rig_swap(store, STORE_ANY_TERM, 0, "y")};
        for (size_t j = 0; j < ARRAY_LENGTH(answers); j++) {
            assert_int_equal(answers[j].outcome, STORE_FAILED);
            assert_contains(answers[j].text, cases[i][1]);
            assert_null(strstr(answers[j].text, "guess"));
        }
        store_close(store);
    }
    rig_expect_document(leader.store, "x");
    store_record_free(record);
    rig_retire(&leader);
}

static void start_ensemble(struct zookeeper_server *servers)
{
    int ports[2 * ENSEMBLE_SIZE];
    for (size_t i = 0; i < ARRAY_LENGTH(ports); i++)
        loopback_reserve(SOCK_STREAM, &ports[i]);
    char *peers = memory_format("server.1=127.0.0.1:%d:%d\nserver.2=127.0.0.1:%d:%d\n"
                                "server.3=127.0.0.1:%d:%d\n",
                                ports[0], ports[1], ports[2], ports[3], ports[4], ports[5]);
    for (int i = 0; i < ENSEMBLE_SIZE; i++)
        server_start(&servers[i], i + 1, peers);
    free(peers);
    for (int i = 0; i < ENSEMBLE_SIZE; i++)
        server_await(&servers[i]);
}

static void an_ensemble_outlives_its_leader_and_a_lone_follower_confirms_nothing(void **state)
{
    struct zookeeper_rig *rig = *state;
    struct zookeeper_server servers[ENSEMBLE_SIZE];
    start_ensemble(servers);
    zookeeper_rig_use(rig, memory_format("127.0.0.1:%d,127.0.0.1:%d,127.0.0.1:%d", servers[0].port,
                                         servers[1].port, servers[2].port));
    zookeeper_rig_set(rig, SETTING_ZOOKEEPER_SESSION_TIMEOUT_MS, "30000");
    struct candidate leader;
    rig_lead(&rig->rig, &leader);
    uint64_t term = leader.term;
    struct store_record *record = store_record_new(leader.store, STORE_PROXIES, "here");
    assert_int_equal(rig_swap(leader.store, term, STORE_NO_DOCUMENT, "one").outcome, STORE_OK);

    int first = 0;
    while (!server_is(&servers[first], "leader"))
        assert_true(++first < ENSEMBLE_SIZE);
    server_kill(&servers[first]);
    RUN_UNTIL(rig->rig.base, rig_confirm(leader.store, term) == STORE_OK);
    assert_int_equal(rig_swap(leader.store, term, 0, "two").outcome, STORE_OK);
    assert_true(rig_lists_only(leader.store, STORE_PROXIES, "here"));
    store_record_free(record);
    rig_retire(&leader);

    struct zookeeper_server *head = &servers[(first + 1) % ENSEMBLE_SIZE];
    struct zookeeper_server *follower = &servers[(first + 2) % ENSEMBLE_SIZE];
    if (server_is(follower, "leader")) {
        head = follower;
        follower = &servers[(first + 1) % ENSEMBLE_SIZE];
    }
    zookeeper_rig_use(rig, memory_format("127.0.0.1:%d", follower->port));
    rig_lead(&rig->rig, &leader);
    rig_expect_document(leader.store, "two");
    server_freeze(head);
    assert_int_equal(rig_confirm(leader.store, leader.term), STORE_FAILED);
    for (int i = 0; i < ENSEMBLE_SIZE; i++)
        server_kill(&servers[i]);
    rig_retire(&leader);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_CONTRACT(zookeeper_rig_create, zookeeper_rig_destroy),
        zookeeper_rig_test(a_swap_that_is_cut_off_is_made_exactly_once),
        zookeeper_rig_test(a_cut_off_swap_is_unknown_only_once_its_trace_is_gone),
        zookeeper_rig_test(a_change_is_reported_after_a_lost_connection_and_a_lost_session),
        zookeeper_rig_test(nodes_of_an_earlier_session_that_lives_on_are_replaced),
        zookeeper_rig_test(a_cut_off_leader_gives_up_before_another_is_elected),
        zookeeper_rig_test(with_a_frozen_server_calls_fail_the_lead_ends_and_closing_returns),
        zookeeper_rig_test(servers_that_are_down_or_unknown_are_passed_over_or_awaited),
        zookeeper_rig_test(clusters_with_other_names_share_nothing),
        zookeeper_rig_test(a_secret_closes_every_node_to_those_without_it),
        zookeeper_rig_test(an_ensemble_outlives_its_leader_and_a_lone_follower_confirms_nothing),
    };
    return cmocka_run_group_tests(tests, zookeeper_rig_start_server, zookeeper_rig_stop_server);
}
