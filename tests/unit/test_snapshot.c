#include "dashboard/snapshot/packed.h"
#include "tests/unit/snapshot_records.h"
#include "tests/unit/snapshot_rig.h"

/* A receiver that reads no type at all is sent every value in pieces. */
#define IN_PIECES 0

#define EVERYTHING                                                                                 \
    "\xFA\x01n\xC1\x39\x30"                                                                        \
    "\xF5\x01x"                                                                                    \
    "\xF7" MODULE_DATA "\xFE\x03\xFB\x01\x01\xF4\x01\x01\x01" PLAIN_LIST TEXT_ZSET ZIPLIST_ZSET    \
        ZIPLIST_HASH ZIPLIST_LIST LISTPACK_SET DATED_HASH DATED_LISTPACK_HASH STREAM_15 STREAM_21  \
    "\x07\x01k" MODULE_DATA "\0" COMPRESSED COMPRESSED                                             \
    "\x0B\x01k\x0C\x02\0\0\0\x02\0\0\0\x01\0\x02\0"                                                \
    "\x12\x01k\x01\x01\x01x"                                                                       \
    "\x05\x01k\x01\x01m\0\0\0\0\0\0\xF8\x3F"

/* The result must not depend on how the bytes arrive. */
static void assert_gives(struct slice snapshot, int version, const char *transcript)
{
    struct rig rig = {.options.version = version};
    for (rig.step = 0; rig.step <= 3; rig.step++) {
        if (!rig_read(&rig, snapshot))
            fail_msg("%s", rig.error.text);
        assert_string_equal(rig.transcript, transcript);
    }
    free(rig.transcript);
}

#define assert_pieces(record, version, pieces)                                                     \
    assert_gives(SNAPSHOT(record), version, "begin k\n" pieces "end k\n")

static void assert_refused(struct slice snapshot, int version, const char *cause)
{
    struct rig rig = {.options.version = version};
    for (rig.step = 0; rig.step <= 1; rig.step++) {
        assert_false(rig_read(&rig, snapshot));
        assert_contains(rig.error.text, cause);
        assert_contains(rig.error.text, " at byte ");
    }
    free(rig.transcript);
}

static void checksums_match_those_of_redis(void **state)
{
    (void)state;
    assert_int_equal(crc64_add(0, BYTES("123456789")), 0xE9C6D914C4B8D9CA);
    assert_int_equal(crc64_add(crc64_add(0, BYTES("1234")), BYTES("56789")), 0xE9C6D914C4B8D9CA);
    assert_int_equal(crc64_add(0, BYTES("\0\x05hello\x0A\0")), 0x0A20346576DF7263);
}

static void a_small_value_goes_whole_with_a_version_that_the_receiver_reads(void **state)
{
    (void)state;
    assert_gives(SNAPSHOT("\0\x01k\x05hello"), 10, "whole k \"\\x00\\x05hello\\n\\x00\"\n");
    assert_gives(BYTES("REDIS0009\0\x01k\0" NO_CHECKSUM), 12, "whole k \"\\x00\\x00\\t\\x00\"\n");
}

static void facts_about_a_key_apply_to_it_alone(void **state)
{
    (void)state;
    struct rig rig = {.wants_nothing = true};
    assert_true(rig_read(&rig, SNAPSHOT("\xFA\x01n\xC1\x39\x30"
                                        "\xF5\x01x"
                                        "\xFE\x03"
                                        "\xFC\x01\x01\0\0\0\0\0\0\xF8\x40\x64\0\x01k\0"
                                        "\xFD\x02\0\0\0\xF9\xFF\0\x01k\0"
                                        "\0\x01k\0")));
    assert_string_equal(rig.transcript, "auxiliary n 12345\nfunction x\n"
                                        "database 3 deadline 257 idle 100 frequency -1\n"
                                        "database 3 deadline 2000 idle -1 frequency 255\n"
                                        "database 3 deadline -1 idle -1 frequency -1\n");
    free(rig.transcript);
}

static void older_encodings_are_read(void **state)
{
    (void)state;
    assert_pieces("\0\x01k" COMPRESSED, IN_PIECES,
                  "SET T aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa\n");
    assert_pieces(PLAIN_LIST, IN_PIECES, "RPUSH T a -2\n");
    assert_pieces(TEXT_ZSET, IN_PIECES, "ZADD T 1.5 a inf b -inf c\n");
    assert_pieces(ZIPLIST_ZSET, IN_PIECES, "ZADD T 1.5 a 12 b\n");
    assert_pieces(ZIPLIST_HASH, IN_PIECES, "HSET T f v g 0\n");
    assert_pieces(ZIPLIST_LIST, IN_PIECES,
                  "RPUSH T -1 -300 -70000 2147483647 -9223372036854775808\n");
    assert_pieces(STREAM_15, IN_PIECES,
                  "XADD T MAXLEN 1 0-1 \"\" \"\"\nXTRIM T MAXLEN 0\nXSETID T 0-0\n"
                  "XGROUP CREATE T G 5-2\n"
                  "XADD T MAXLEN 1 5-2 \"\" \"\"\n"
                  "XCLAIM T G c 0 5-2 TIME 9 RETRYCOUNT 3 FORCE JUSTID\n"
                  "XTRIM T MAXLEN 0\nXSETID T 0-0\n"
                  "XADD T 5-1 f v\nXADD T 6-0 g w\nXSETID T 6-0\n");
}

static void newer_encodings_reach_an_older_receiver_in_pieces(void **state)
{
    (void)state;
    assert_pieces(LISTPACK_SET, 10, "SADD T a -1 70000\n");
    assert_pieces(STREAM_21, 10,
                  "XADD T MAXLEN 1 0-1 \"\" \"\"\nXTRIM T MAXLEN 0\n"
                  "XSETID T 0-0 ENTRIESADDED 3 MAXDELETEDID 0-0\n"
                  "XGROUP CREATE T G 5-2 ENTRIESREAD 2\n"
                  "XADD T MAXLEN 1 5-2 \"\" \"\"\n"
                  "XCLAIM T G c 0 5-2 TIME 9 RETRYCOUNT 3 FORCE JUSTID\n"
                  "XTRIM T MAXLEN 0\nXSETID T 0-0 ENTRIESADDED 3 MAXDELETEDID 0-0\n"
                  "XADD T 5-1 f v\nXADD T 6-0 g w\n"
                  "XSETID T 6-0 ENTRIESADDED 3 MAXDELETEDID 5-2\n");
    struct rig rig = {.options = {.version = 12, .takes_modules = true}};
    assert_true(rig_read(&rig, SNAPSHOT(EVERYTHING)));
    assert_null(strstr(rig.transcript, "begin"));
    free(rig.transcript);
}

/* Reads `before`, `count` times `repeated`, and `after`. */
static void read_repeating(struct rig *rig, struct slice before, struct slice repeated,
                           size_t count, struct slice after)
{
    char *bytes;
    size_t length;
    FILE *file = memory_require(open_memstream(&bytes, &length));
    fwrite(before.data, 1, before.length, file);
    while (count--)
        fwrite(repeated.data, 1, repeated.length, file);
    fwrite(after.data, 1, after.length, file);
    fclose(file);
    if (!rig_read(rig, (struct slice){bytes, length}))
        fail_msg("%s", rig->error.text);
    free(bytes);
}

static void field_deadlines_are_kept_or_refused(void **state)
{
    (void)state;
    assert_refused(SNAPSHOT(DATED_HASH), 11, "in key k of database 0: the hash has fields with");
    assert_refused(SNAPSHOT(DATED_LISTPACK_HASH), 10, "upgrade that to Redis 7.4");

    struct rig rig = {.options.version = 12};
    read_repeating(&rig, BYTES("REDIS0012\x18\x01k\xE8\x03\0\0\0\0\0\0\x44\0"),
                   BYTES("\0\x01g\x01w\x06\x01h\x01x"), 512, BYTES(NO_CHECKSUM));
    assert_contains(rig.transcript, "HSET T g w h x\nHPEXPIREAT T 1005 FIELDS 1 h\nend k\n");
    read_repeating(&rig, BYTES("REDIS0012\x19\x01k\xE8\x03\0\0\0\0\0\0\x62\x07\x07\x22\0\0\0\x0C"),
                   BYTES("\x81g\x02\x81w\x02\0\x01\x81h\x02\x81x\x02\xC3\xED\x02"), 512,
                   BYTES("\xFF" NO_CHECKSUM));
    assert_contains(rig.transcript, "HSET T g w h x\nHPEXPIREAT T 1005 FIELDS 1 h\nend k\n");
    free(rig.transcript);
}

static void a_big_string_is_one_command_only_for_an_unreplicated_receiver(void **state)
{
    (void)state;
    struct slice before = BYTES("REDIS0010\0\x01k\x80\0\x14\0\0"), unit = BYTES("0123456789");
    struct rig rig = {.options.version = 10};
    read_repeating(&rig, before, unit, 128 * KIB, BYTES(NO_CHECKSUM));
    assert_contains(rig.transcript, "begin k\nSETRANGE T 1310719 ?\nSETRANGE T 0 0123");
    assert_contains(rig.transcript, "8901\nSETRANGE T 131072 2345");
    rig.options.is_unreplicated = true;
    read_repeating(&rig, before, unit, 128 * KIB, BYTES(NO_CHECKSUM));
    assert_contains(rig.transcript, "begin k\nSET T 0123");
    assert_int_equal(rig.transcript_length, strlen("begin k\nSET T \nend k\n") + 1280 * KIB);
    free(rig.transcript);
}

static void a_stream_that_misstates_its_length_is_taken(void **state)
{
    (void)state;
    struct rig rig = {.options.version = 10};
    assert_true(rig_read(&rig, SNAPSHOT("\x15\x01k" STREAM_NODES "\x01\x06\0\x05\x01\0\0\x01\0")));
    assert_contains(rig.transcript, "XADD T 6-0 g w\nXSETID T 6-0 ENTRIESADDED 2 ");
    free(rig.transcript);
}

static void an_empty_collection_is_left_out(void **state)
{
    (void)state;
    assert_gives(SNAPSHOT("\x02\x01k\0"
                          "\x10\x01k\x07\x07\0\0\0\0\0\xFF"),
                 10, "");
}

static void a_long_ziplist_item_is_followed_by_a_long_size(void **state)
{
    (void)state;
    char bytes[320] = "\x40\x01\0\0\x39\x01\0\0\x02\0"
                      "\0\x41\x2C";
    const uint8_t ending[] = {0xFE, 0x2F, 0x01, 0, 0, 0xF8, 0xFF};
    memcpy(bytes + sizeof(bytes) - sizeof(ending), ending, sizeof(ending));
    struct packed packed;
    struct packed_item first = {0}, second = {0};
    assert_true(packed_open(&packed, PACKED_ZIPLIST, (struct slice){bytes, sizeof(bytes)}) &&
                packed_next(&packed, &first) && packed_next(&packed, &second) &&
                packed_close(&packed));
    assert_int_equal(first.text.length, 300);
    assert_int_equal(second.number, 7);
}

static void modules_are_named_unless_taken_or_unwanted(void **state)
{
    (void)state;
    assert_refused(SNAPSHOT("\x07\x03k\n\x1B" MODULE_DATA), 10,
                   "key \"k\\n\\x1b\" of database 0: it has data of the module type ReJSON-RL");
    assert_refused(SNAPSHOT("\xF7" MODULE_DATA), 10, "ReJSON-RL; run the server without");
    struct rig rig = {.wants_nothing = true};
    assert_true(rig_read(&rig, SNAPSHOT("\x07\x01k" MODULE_DATA)));
    rig = (struct rig){.options = {.version = 10, .takes_modules = true},
                       .transcript = rig.transcript};
    read_repeating(&rig, BYTES("REDIS0010\x07\x01k\x01"), BYTES("\x04stuvwxyz"), 128 * KIB,
                   BYTES("\0" NO_CHECKSUM));
    assert_contains(rig.transcript, "stuvwxyz\\x00\\n\\x00\"\n");
    assert_true(rig.transcript_length > MIB);
    free(rig.transcript);
}

static void damage_is_refused_with_its_cause(void **state)
{
    (void)state;
    const struct {
        struct slice snapshot;
        const char *cause;
    } cases[] = {
        {BYTES(""), "breaks off at byte 0: no more"},
        {BYTES("\x1F\x8B\x08\0\0"), "compressed with gzip"},
        {BYTES("*2\r\n$6\r\nSELECT"), "append-only file"},
        {BYTES("VALKEY080"), "Valkey 9"},
        {BYTES("\xEF\xBB\xBFREDIS0010"), "byte-order mark"},
        {BYTES("name,value"), "does not begin with REDIS"},
        {BYTES("REDIS0008"), "RDB version 8"},
        {BYTES("REDIS0013"), "RDB version 13"},
        {BYTES("REDIS00x0"), "not a number"},
        {BYTES("REDIS0010\xFF"
               "12345678"),
         "byte 18: its checksum"},
        {BYTES("REDIS0010" LISTPACK_SET), "version 10 has no type 20"},
        {SNAPSHOT("\x63"), "byte 10: RDB version 12 has no type 99"},
        {SNAPSHOT("\x09\x01k"), "obsolete type 9"},
        {SNAPSHOT("\x16\x01k"), "pre-release type 22"},
        {SNAPSHOT("\xF6"), "function in a pre-release form"},
        {SNAPSHOT("\xFE\x80\xFF\xFF\xFF\xFF"), "database's number"},
        {SNAPSHOT("\x02\x01k\x82"), "a length has an unknown form"},
        {SNAPSHOT("\0\x01k\x81\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF"), "off at byte 30, in key k"},
        {SNAPSHOT("\0\x81\x7F\xFF\xFF\xFF\xFF\xFF\xFF\xFF"), "breaks off"},
        {SNAPSHOT("\0\x01k\xC3\x02\x03\x20\0"), "a compressed string"},
        {SNAPSHOT("\0\x01k\xC3\x02\x02\0x"), "a compressed string"},
        {SNAPSHOT("\0\x01k\xC3\x04\x01\0x\0y"), "a compressed string"},
        {SNAPSHOT("\0\x01k\xC3\x02\x80\xFF\0\0\0\0x"), "a compressed string"},
        {SNAPSHOT("\x03\x01k\x01\x01m\x01x"), "a score is not a number"},
        {SNAPSHOT("\x05\x01k\x01\x01m\0\0\0\0\0\0\xF8\x7F"), "a score is not a number"},
        {SNAPSHOT("\x0B\x01k\x0C\x02\0\0\0\x02\0\0\0\x02\0\x01\0"), "an intset is malformed"},
        {SNAPSHOT("\x10\x01k\x09\x09\0\0\0\x01\0\x01\x01\xFF"), "a listpack is malformed"},
        {SNAPSHOT("\x14\x01k\x09\x09\0\0\0\x02\0\x01\x01\xFF"), "a listpack is malformed"},
        {SNAPSHOT("\x14\x01k\x09\x09\0\0\0\x01\0\x01\x02\xFF"), "a listpack is malformed"},
        {SNAPSHOT("\x0E\x01k\x01\x0D\x0D\0\0\0\x0B\0\0\0\x01\0\0\xF1\xFF"), "a ziplist is"},
        {SNAPSHOT("\x12\x01k\x01\x03"), "a node of an unknown kind"},
        {SNAPSHOT("\x0F\x01k" STREAM_NODES "\x02\x05\x01\0"), "disagrees with its entries"},
        {SNAPSHOT("\x0F\x01k" STREAM_NODES "\x02\x06\0\x01\x01G\x05\x02" STREAM_PENDING "\0"),
         "disagree"},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++)
        assert_refused(cases[i].snapshot, 12, cases[i].cause);
}

static void a_failing_sink_ends_the_reading_in_its_own_words(void **state)
{
    (void)state;
    const char *calls[] = {"function", "whole", "begin", "SADD", "end"};
    struct rig rig = {.options = {.version = 10, .takes_modules = true}};
    for (size_t i = 0; i < ARRAY_LENGTH(calls); i++) {
        rig.fails_at = calls[i];
        assert_false(rig_read(&rig, SNAPSHOT(EVERYTHING)));
        assert_string_equal(rig.error.text, "the sink failed");
    }
    free(rig.transcript);
}

static void reading_ends_at_the_checksum_and_no_sooner(void **state)
{
    (void)state;
    struct rig rig = {.options = {.version = 12, .takes_modules = true}};
    for (int pass = 0; pass < 2; pass++, rig.wants_nothing = true) {
        assert_true(rig_read(&rig, BYTES("REDIS0012" EVERYTHING NO_CHECKSUM "more")));
        assert_int_equal(rig.left_unread, 4);
        for (struct slice cut = SNAPSHOT(EVERYTHING); cut.length-- > 0;) {
            char place[64];
            snprintf(place, sizeof(place), "breaks off at byte %zu", cut.length);
            assert_false(rig_read(&rig, cut));
            assert_contains(rig.error.text, place);
        }
    }
    free(rig.transcript);
}

static void any_changed_byte_is_noticed(void **state)
{
    (void)state;
    char sound[] = "REDIS0012" EVERYTHING NO_CHECKSUM "", bytes[sizeof(sound)];
    size_t length = sizeof(sound) - 1, summed = length - 8;
    uint64_t checksum = crc64_add(0, (struct slice){sound, summed});
    for (size_t i = 0; i < 8; i++)
        sound[summed + i] = (char)(checksum >> 8 * i);
    struct rig rig = {.options = {.version = 12, .takes_modules = true}};
    assert_true(rig_read(&rig, (struct slice){sound, length}));
    srandom(1);
    for (int round = getenv("KEYWAY_LONG") ? 100000 : 2000; round > 0; round--) {
        memcpy(bytes, sound, sizeof(sound));
        for (long changes = 1 + random() % 3; changes > 0; changes--) {
            size_t at = random() % length;
            bytes[at] = (char)(sound[at] ^ (random() % 2 ? 1 << random() % 8 : 1 + random() % 255));
        }
        rig.step = random() % 20;
        rig.wants_nothing = random() % 4 == 0;
        /* A byte that turns into the end mark before eight zeros ends a snapshot that is sound. */
        if (rig_read(&rig, (struct slice){bytes, length}))
            assert_true(rig.left_unread > 0);
        else
            assert_contains(rig.error.text, " at byte ");
    }
    free(rig.transcript);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(checksums_match_those_of_redis),
        cmocka_unit_test(a_small_value_goes_whole_with_a_version_that_the_receiver_reads),
        cmocka_unit_test(facts_about_a_key_apply_to_it_alone),
        cmocka_unit_test(older_encodings_are_read),
        cmocka_unit_test(newer_encodings_reach_an_older_receiver_in_pieces),
        cmocka_unit_test(field_deadlines_are_kept_or_refused),
        cmocka_unit_test(a_big_string_is_one_command_only_for_an_unreplicated_receiver),
        cmocka_unit_test(a_stream_that_misstates_its_length_is_taken),
        cmocka_unit_test(an_empty_collection_is_left_out),
        cmocka_unit_test(a_long_ziplist_item_is_followed_by_a_long_size),
        cmocka_unit_test(modules_are_named_unless_taken_or_unwanted),
        cmocka_unit_test(damage_is_refused_with_its_cause),
        cmocka_unit_test(a_failing_sink_ends_the_reading_in_its_own_words),
        cmocka_unit_test(reading_ends_at_the_checksum_and_no_sooner),
        cmocka_unit_test(any_changed_byte_is_noticed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
