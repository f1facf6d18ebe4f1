/* The bus's messages, and the text of a node's table. */
#include "common/memory.h"
#include "server/gossip/table.h"
#include "tests/unit/scratch.h"

#define A "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa"
#define B "bbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb"
#define C "cccccccccccccccccccccccccccccccccccccccc"
#define MYSELF A " 10.0.0.1:7000@17000 myself,master - 0 0 3 connected"
#define OTHER B " 10.0.0.2:7000@17000 master - 0 0 4 disconnected"
#define VARS "vars currentEpoch 5 lastVoteEpoch 2\n"

static struct gossip *new_gossip(void)
{
    struct gossip_settings settings = {.node_timeout_ms = 1000,
                                       .address = {.port = 7000, .bus_port = 17000}};
    return gossip_new(&settings, (uint64_t[4]){1}, (struct gossip_time){1, 1});
}

static struct slice build(const struct message *message)
{
    char *bytes = memory_new(1, message_size(message));
    message_build(message, bytes);
    return (struct slice){bytes, message_size(message)};
}

static struct message sample(unsigned type)
{
    static struct slot_bitmap slots = {{0x01, 0x02}};
    static struct rumour rumours[] = {{{A}, 1, 2, {"::1", 3, 4}, PEER_MASTER},
                                      {{C}, 5, 6, {"10.0.0.3", 7, 8}, PEER_SUSPECT}};
    return (struct message){.type = type,
                            .sender = {B},
                            .master = {C},
                            .address = {"10.0.0.2", 7000, 17000},
                            .current_epoch = UINT64_MAX,
                            .config_epoch = 0x0102030405060708,
                            .slots = &slots,
                            .rumours = rumours,
                            .rumour_count = ARRAY_LENGTH(rumours),
                            .hostname = slice_of("eight.ch"),
                            .subject = {C},
                            .subject_slots = &slots,
                            .channel = slice_of("channel"),
                            .payload = slice_of("payload")};
}

static void a_heartbeat_has_the_layout_of_redis_and_reads_back(void **state)
{
    (void)state;
    struct message sent = sample(MESSAGE_MEET), read;
    struct slice bytes = build(&sent);
    assert_int_equal(bytes.length, 2256 + 2 * 104 + 24);
    assert_memory_equal(bytes.data, "RCmb\0\0\x09\xb8\0\1\x1b\x58\0\2\0\2", 16);
    assert_memory_equal(bytes.data + 24, "\1\2\3\4\5\6\7\x08", 8);
    assert_memory_equal(bytes.data + bytes.length - 24, "\0\0\0\x18\0\0\0\0eight.ch\0", 17);

    struct error error;
    assert_int_equal(message_parse(&read, bytes, &error), MESSAGE_GOOD);
    assert_string_equal(read.master.text, C);
    assert_true(read.current_epoch == UINT64_MAX && slice_equal(read.hostname, sent.hostname));
    assert_true(slot_bitmap_has(read.slots, 9) && slot_bitmap_next(read.slots, 10) == SLOT_COUNT);
    struct rumour last = message_rumour(&read, 1);
    assert_string_equal(last.address.ip, "10.0.0.3");
    assert_true(last.pong_received_s == 6 && last.address.bus_port == 8);
    assert_int_equal(last.flags, PEER_SUSPECT);
    free((char *)bytes.data);
}

static void take_actions(struct gossip *gossip, struct gossip_link **link)
{
    for (struct gossip_action action; gossip_next_action(gossip, &action);) {
        if (action.kind == ACTION_CLOSE && action.link == *link)
            *link = NULL;
    }
}

/* Whatever a node accepts ends up in its file, from which it must be able to start again. */
static void no_damage_to_a_message_spoils_the_table(void **state)
{
    (void)state;
    unsigned seed = 1, refused = 0, rounds = 600;
    for (unsigned round = 0; round < rounds; round++) {
        struct gossip *gossip = new_gossip(), *restarted = new_gossip();
        struct error error;
        assert_true(table_load(gossip, slice_of(MYSELF " 0-9\n" OTHER "\n" VARS), &error));
        struct message message = sample(round % MESSAGE_TYPE_COUNT), parsed;
        message.current_epoch = message.config_epoch;
        if (round % 2)
            message.master.text[0] = '\0';
        struct slice bytes = build(&message);
        for (int count = 0; count < 3; count++) {
            size_t at = rand_r(&seed) % (bytes.length - 2040);
            ((char *)bytes.data)[at < 88 ? at : at + 2040] = (char)rand_r(&seed);
        }

        struct gossip_link *link = gossip_accept(gossip, "10.0.0.2", "10.0.0.1");
        char *before = table_format(gossip);
        gossip_step(gossip, &(struct gossip_event){EVENT_RECEIVED, {1, 1}, link, bytes, {0}});
        take_actions(gossip, &link);
        char *after = table_format(gossip);
        if (message_parse(&parsed, bytes, &error) == MESSAGE_BAD) {
            refused++;
            assert_null(link);
            assert_string_equal(after, before);
        }
        if (!table_load(restarted, slice_of(after), &error))
            fail_msg("round %u: %s\n%s", round, error.text, after);
        free(before);
        free(after);
        free((char *)bytes.data);
        gossip_free(gossip);
        gossip_free(restarted);
    }
    assert_in_range(refused, rounds / 10, rounds - rounds / 10);
}

static void a_table_is_written_as_it_was_read(void **state)
{
    (void)state;
    const char *text =
        MYSELF " 0 2-9 [2->-" B "] [20-<-" B "]\n" OTHER " 10-16383\n" C
               " ::1:1@2,c.example slave,fail,nofailover " B " 0 0 4 disconnected\n" VARS;
    struct gossip *gossip = new_gossip();
    struct error error;
    assert_true(table_load(gossip, slice_of(text), &error));
    char *written = table_format(gossip);
    assert_string_equal(written, text);
    free(written);
    gossip_free(gossip);
}

static void the_tables_of_other_versions_of_redis_are_read(void **state)
{
    (void)state;
    struct gossip *gossip = new_gossip();
    struct error error;
    assert_true(table_load(gossip,
                           slice_of(A " :0@0,,tls-port=0,shard-id=" C " myself,slave " B
                                      " 0 0 9 connected\n" B " 10.0.0.2:6379 master - 0 0 9 "
                                      "connected 5\nvars currentEpoch 1 lastVoteEpoch 0 later 1"),
                           &error));
    const struct view *view = gossip_view(gossip);
    assert_ptr_equal(view->myself->master, view->owners[5]);
    assert_int_equal(view->owners[5]->address.bus_port, 16379);
    assert_int_equal(view->current_epoch, 9);
    gossip_free(gossip);
}

static void a_damaged_table_is_refused_with_its_line(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {MYSELF "\n\n" B " 10.0.0.2:7000@17000 mas", "line 3: a node's line has at least 8"},
        {"x" MYSELF "\n" VARS, "line 1: 'xaaa"},
        {A " 10.0.0.1 myself - 0 0 3 connected\n" VARS, "line 1: '10.0.0.1' is not an address"},
        {A " :1@65536 myself - 0 0 3 connected\n" VARS, "is not an address"},
        {A " :1@2 myself,boss - 0 0 3 connected\n" VARS, "'boss' is not a node's flag"},
        {A " :1@2 master,slave - 0 0 3 connected\n" VARS, "both master and slave"},
        {A " :1@2 myself - 0 0 18446744073709551616 connected\n" VARS, "must be numbers"},
        {A " :1@2 myself - 0 0 3 0-5\n" VARS, "expected connected or disconnected"},
        {A " :1@2 myself,slave " B " 0 0 3 connected\n" VARS, "has no line of its own"},
        {A " :1@2 myself,slave " A " 0 0 3 connected\n" VARS, "its own master"},
        {A " :1@2 myself,slave - 0 0 3 connected 1\n" VARS, "a slave cannot own slots"},
        {MYSELF " 16384\n" VARS, "'16384' is not a slot"},
        {MYSELF " 5-4\n" VARS, "'5-4' is not a slot"},
        {MYSELF " 5-\n" VARS, "'5-' is not a slot"},
        {MYSELF " [\n" VARS, "is not a migrating or importing slot"},
        {MYSELF " [1->-" B "]\n" VARS, "has no line of its own"},
        {MYSELF " 1-5\n" OTHER " 5\n" VARS, "line 2: slot 5 has an owner already, on line 1"},
        {MYSELF "\n" MYSELF "\n" VARS, "line 2: node " A " has a line already"},
        {MYSELF "\n" B " :1@2 myself - 0 0 3 connected\n" VARS, "line 2: line 1 has the flag"},
        {OTHER "\n" VARS, "no line has the flag myself"},
        {MYSELF "\n", "ends before its vars line"},
        {MYSELF "\nvars currentEpoch 5\n", "line 2: the vars line needs"},
        {MYSELF "\nvars currentEpoch 5 lastVoteEpoch", "'lastVoteEpoch' is not followed"},
        {MYSELF "\n" VARS VARS, "line 3: there is a vars line already"},
    };
    for (size_t index = 0; index < ARRAY_LENGTH(cases); index++) {
        struct gossip *gossip = new_gossip();
        struct error error = {""};
        if (table_load(gossip, slice_of(cases[index][0]), &error) ||
            !strstr(error.text, cases[index][1]))
            fail_msg("expected \"%s\", not \"%s\"", cases[index][1], error.text);
        assert_int_equal(gossip_view(gossip)->peer_count, 1);
        gossip_free(gossip);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_heartbeat_has_the_layout_of_redis_and_reads_back),
        cmocka_unit_test(no_damage_to_a_message_spoils_the_table),
        cmocka_unit_test(a_table_is_written_as_it_was_read),
        cmocka_unit_test(the_tables_of_other_versions_of_redis_are_read),
        cmocka_unit_test(a_damaged_table_is_refused_with_its_line),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
