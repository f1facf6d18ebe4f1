/* What a live server cannot tell about the command table: routes, bounds, blocking and reach. */
#include "common/command/command.h"

#include "common/slot.h"

#include <ctype.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include <cmocka.h>

enum {
    MOST_ARGUMENTS = 16
};

/* Each argument is an allocation of exactly its length, so ASan sees any read past its end. */
struct call {
    struct slice arguments[MOST_ARGUMENTS];
    size_t count;
    enum command_match match;
    const struct command *command;
};

static void call_add(struct call *call, const char *data, size_t length)
{
    char *copy = length ? memcpy(malloc(length), data, length) : NULL;
    call->arguments[call->count++] = (struct slice){copy, length};
}

/* Splits at each space or bar, so two in a row make an empty argument. */
static struct call call_of(const char *text)
{
    struct call call = {0};
    do {
        size_t length = strcspn(text, " |");
        call_add(&call, text, length);
        text += length;
    } while (*text++);
    call.match = command_find(call.arguments, call.count, &call.command);
    return call;
}

static void call_free(struct call *call)
{
    for (size_t i = 0; i < call->count; i++)
        free((void *)call->arguments[i].data);
}

static void expect_match(const char *text, enum command_match match, const char *name)
{
    struct call call = call_of(text);
    assert_int_equal(call.match, match);
    assert_string_equal(call.command ? call.command->name : "", name);
    call_free(&call);
}

/* Also checks the bounds that command_keys() promises. */
static unsigned key_bits(const struct call *call)
{
    struct command_keys keys;
    command_keys(call->command, call->arguments, call->count, &keys);
    unsigned bits = 0;
    for (size_t i = 0; i < keys.range_count; i++) {
        struct key_range range = keys.ranges[i];
        assert_in_range(range.count, 1, call->count);
        for (size_t key = 0; key < range.count; key++) {
            assert_in_range(range.first + key * range.step, 1, call->count - 1);
            bits |= 1U << (range.first + key * range.step);
        }
    }
    return bits;
}

static void expect_keys(const char *text, const char *expected)
{
    struct call call = call_of(text);
    assert_int_equal(call.match, COMMAND_FOUND);
    unsigned bits = key_bits(&call);
    char found[128] = "";
    size_t length = 0;
    for (size_t i = 0; i < call.count; i++)
        if (bits & 1U << i)
            length += snprintf(found + length, sizeof found - length, "%s%.*s", length ? " " : "",
                               (int)call.arguments[i].length, call.arguments[i].data);
    assert_string_equal(found, expected);
    call_free(&call);
}

static bool blocks(const char *text)
{
    struct call call = call_of(text);
    assert_int_equal(call.match, COMMAND_FOUND);
    bool result = command_blocks(call.command, call.arguments, call.count);
    call_free(&call);
    return result;
}

static bool sorts_across_slots(const char *text)
{
    struct call call = call_of(text);
    assert_int_equal(call.match, COMMAND_FOUND);
    bool result = command_sorts_across_slots(call.command, call.arguments, call.count,
                                             slot_of_key(call.arguments[1]));
    call_free(&call);
    return result;
}

static size_t target_database(const char *text)
{
    struct call call = call_of(text);
    assert_int_equal(call.match, COMMAND_FOUND);
    size_t index = command_target_database(call.command, call.arguments, call.count);
    call_free(&call);
    return index;
}

static void expect_route(const char *names, enum command_route route, enum command_merge merge)
{
    char *copy = strdup(names);
    for (char *rest = copy, *name; (name = strsep(&rest, " "));) {
        struct call call = call_of(name);
        assert_string_equal(call.command ? call.command->name : "", name);
        if (!call.command || call.command->route != route || call.command->merge != merge)
            fail_msg("wrong route or merge for %s", name);
        call_free(&call);
    }
    free(copy);
}

static void a_failed_match_names_what_redis_would(void **state)
{
    (void)state;
    expect_match("", COMMAND_UNKNOWN, "");
    expect_match("encoding key", COMMAND_UNKNOWN, "");
    expect_match("get", COMMAND_WRONG_ARITY, "get");
    expect_match("config", COMMAND_WRONG_ARITY, "config");
    expect_match("config get", COMMAND_WRONG_ARITY, "config|get");
    expect_match("config ", COMMAND_UNKNOWN_SUBCOMMAND, "config");
    expect_match("object get key", COMMAND_UNKNOWN_SUBCOMMAND, "object");
    expect_match("command", COMMAND_FOUND, "command");
    expect_match("get help", COMMAND_FOUND, "get");
}

static void a_changed_byte_matches_only_as_the_other_letter_case(void **state)
{
    (void)state;
    for (size_t row = 0; row < command_count(); row++) {
        struct call call = call_of(command_at(row)->name);
        struct slice word = call.arguments[call.count - 1];
        for (char *byte = (char *)word.data; byte < word.data + word.length; byte++) {
            char original = *byte;
            for (int other = 0; other < 256; other++) {
                *byte = (char)other;
                command_find(call.arguments, call.count, &call.command);
                assert_int_equal(call.command == command_at(row), tolower(other) == original);
            }
            *byte = original;
        }
        call_free(&call);
    }
}

static void malformed_calls_have_no_keys(void **state)
{
    (void)state;
    expect_keys("mset a 1 b", "");
    expect_keys("msetnx a 1 b", "");
    expect_keys("eval script 0 a", "");
    expect_keys("eval script -1 a", "");
    expect_keys("eval script 01 a", "");
    expect_keys("eval script 2 a", "");
    expect_keys("eval script 4294967297 a", "");
    expect_keys("zunionstore out 9223372036854775807 a", "");
    expect_keys("lmpop 2 a left", "");
    expect_keys("xread streams a b 0", "");
    expect_keys("xread count 1 streams", "");
    expect_keys("xread nonsense streams a 0", "");
    expect_keys("migrate host 1 a 0 0 keys b", "");
}

static void values_named_like_keywords_are_not_keywords(void **state)
{
    (void)state;
    expect_keys("migrate host 1 a 0 0 auth keys", "a");
    expect_keys("migrate host 1  0 0 auth2 keys keys keys keys b", "keys b");
    expect_keys("sort store by store store get store out", "store out");
    expect_keys("xreadgroup count 1 group streams streams streams a 0", "a");
}

static void any_arguments_give_keys_within_the_call(void **state)
{
    (void)state;
    static const char *const words[] = {"",      "0",     "1",       "2",     "3",     "-1",
                                        "{a}*",  "store", "streams", "block", "by",    "db",
                                        "limit", "keys",  "auth2",   "group", "count", "get"};
    unsigned seed = 1;
    for (size_t row = 0; row < command_count(); row++)
        for (int round = 0; round < 500; round++) {
            struct call call = call_of(command_at(row)->name);
            for (int extra = rand_r(&seed) % 12; extra > 0; extra--) {
                const char *word = words[rand_r(&seed) % (sizeof words / sizeof words[0])];
                call_add(&call, word, strlen(word));
            }
            if (command_find(call.arguments, call.count, &call.command) == COMMAND_FOUND) {
                key_bits(&call);
                command_blocks(call.command, call.arguments, call.count);
                assert_true(command_target_database(call.command, call.arguments, call.count) <
                            call.count);
                if (call.command->layout.syntax == SYNTAX_SORT)
                    command_sorts_across_slots(call.command, call.arguments, call.count, 0);
            }
            call_free(&call);
        }
}

static void stream_reads_block_only_with_the_block_option(void **state)
{
    (void)state;
    assert_true(blocks("xread count 1 BLOCK 0 streams a $"));
    assert_true(blocks("xreadgroup group g c noack block 5 streams a >"));
    assert_false(blocks("xread streams block a 0 0"));
    assert_false(blocks("xreadgroup group block block streams a >"));
    assert_true(blocks("blpop a 0"));
    assert_true(blocks("wait 1 0"));
    assert_false(blocks("lpop a"));
}

static void sort_patterns_stay_in_the_slot_only_by_a_tag_before_the_star(void **state)
{
    (void)state;
    assert_false(sorts_across_slots("sort a by nosort get #"));
    assert_false(sorts_across_slots("sort a by  store by*"));
    assert_false(sorts_across_slots("sort {a}list by {a}weight* get x{a}*->field"));
    assert_false(sorts_across_slots("sort a by weight* nonsense"));
    assert_true(sorts_across_slots("sort a by weight*"));
    assert_true(sorts_across_slots("sort a by a*"));
    assert_true(sorts_across_slots("sort_ro a get {b}* get {a}*"));
    assert_true(sorts_across_slots("sort a get *{a}"));
    assert_true(sorts_across_slots("sort {a*} get {a*}"));
    assert_true(sorts_across_slots("sort {}{a} get {}{a}*"));
}

static void move_and_copy_reach_the_database_that_they_name(void **state)
{
    (void)state;
    assert_int_equal(target_database("move a 1"), 2);
    assert_int_equal(target_database("copy a b replace DB 1"), 5);
    assert_int_equal(target_database("copy a b db 0 db 1"), 6);
    assert_int_equal(target_database("copy db 1"), 0);
    assert_int_equal(target_database("copy a b db"), 0);
    assert_int_equal(target_database("set db 1"), 0);
}

static void commands_are_routed_by_what_they_touch(void **state)
{
    (void)state;
    expect_route("get set msetnx eval object|encoding blpop", ROUTE_KEYS, MERGE_NONE);
    expect_route("mget", ROUTE_SPLIT, MERGE_KEY_ORDER);
    expect_route("mset", ROUTE_SPLIT, MERGE_SAME);
    expect_route("del unlink exists touch", ROUTE_SPLIT, MERGE_SUM);
    expect_route("command command|docs time config|get client|help", ROUTE_ANY, MERGE_NONE);
    expect_route("dbsize", ROUTE_ALL, MERGE_SUM);
    expect_route("flushall flushdb script|load function|load", ROUTE_ALL, MERGE_SAME);
    expect_route("keys scan info config|set swapdb wait", ROUTE_ALL, MERGE_OWN);
    expect_route("ping quit auth hello select reset client|reply client|kill monitor readonly",
                 ROUTE_PROXY, MERGE_NONE);
    expect_route("multi exec discard watch unwatch", ROUTE_TRANSACTION, MERGE_NONE);
    expect_route("subscribe publish spublish pubsub|numsub", ROUTE_SUBSCRIPTION, MERGE_NONE);
    expect_route("migrate debug shutdown replicaof psync replconf script|debug acl|setuser save "
                 "module|load cluster|reset config|rewrite",
                 ROUTE_REFUSED, MERGE_NONE);
}

static void exactly_the_commands_that_fan_out_have_a_merge(void **state)
{
    (void)state;
    for (size_t row = 0; row < command_count(); row++) {
        const struct command *command = command_at(row);
        bool fans_out = command->route == ROUTE_SPLIT || command->route == ROUTE_ALL;
        assert_int_equal(command->merge != MERGE_NONE, fans_out);
        if (command->route == ROUTE_ANY || command->route == ROUTE_ALL)
            assert_int_equal(command->layout.first, 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_failed_match_names_what_redis_would),
        cmocka_unit_test(a_changed_byte_matches_only_as_the_other_letter_case),
        cmocka_unit_test(malformed_calls_have_no_keys),
        cmocka_unit_test(values_named_like_keywords_are_not_keywords),
        cmocka_unit_test(any_arguments_give_keys_within_the_call),
        cmocka_unit_test(stream_reads_block_only_with_the_block_option),
        cmocka_unit_test(sort_patterns_stay_in_the_slot_only_by_a_tag_before_the_star),
        cmocka_unit_test(move_and_copy_reach_the_database_that_they_name),
        cmocka_unit_test(commands_are_routed_by_what_they_touch),
        cmocka_unit_test(exactly_the_commands_that_fan_out_have_a_merge),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
