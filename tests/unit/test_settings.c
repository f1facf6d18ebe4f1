#include "common/settings/file.h"
#include "common/settings/startup.h"
#include "common/settings/table.h"
#include "tests/unit/scratch.h"

struct example {
    enum setting_scope scope;
    const char *name, *value;
    const char *expected; /* the canonical value, or part of the error */
};

static void set(struct settings *settings, const char *name, const char *value)
{
    struct error error;
    if (!settings_set(settings, name, value, &error))
        fail_msg("%s", error.text);
}

static void assert_all_default(const struct settings *settings)
{
    for (enum setting_id id = 0; id < SETTING_COUNT; id++)
        assert_true(settings_is_default(settings, id));
}

static void assert_refused(const struct example *examples, size_t count)
{
    for (const struct example *example = examples; example < examples + count; example++) {
        struct settings *settings = settings_new(example->scope);
        struct error error;
        assert_false(settings_set(settings, example->name, example->value, &error));
        assert_contains(error.text, example->expected);
        assert_null(strstr(error.text, "sesame"));
        assert_all_default(settings);
        settings_free(settings);
    }
}

static void every_setting_is_found_by_name_and_has_a_canonical_default(void **state)
{
    (void)state;
    for (enum setting_scope scope = SCOPE_PROXY; scope <= SCOPE_NODE; scope <<= 1) {
        struct settings *settings = settings_new(scope);
        assert_all_default(settings);
        for (enum setting_id id = 0; id < SETTING_COUNT; id++) {
            enum setting_id found = SETTING_COUNT;
            struct error error;
            bool is_found = setting_find(scope, setting_name(id), &found, &error);
            assert_int_equal(is_found && found == id, setting_in_scope(id, scope));
        }
        settings_free(settings);
    }
}

static void numbers_sizes_and_choices_have_a_number_and_a_canonical_text(void **state)
{
    (void)state;
    static const struct {
        enum setting_id id;
        const char *value, *text;
        int64_t number;
    } cases[] = {
        {SETTING_THREADS, "0256", "256", 256},
        {SETTING_PROXY_PORT, "65535", "65535", 65535},
        {SETTING_MAX_SERVER_QUEUE, "65536", "64kb", 65536},
        {SETTING_MAX_SERVER_QUEUE, "65537b", "65537", 65537},
        {SETTING_MAX_SERVER_QUEUE, "100K", "100000", 100000},
        {SETTING_MAX_SERVER_QUEUE, "2048Kb", "2mb", 2 * MIB},
        {SETTING_MAX_SERVER_QUEUE, "1m", "1000000", 1000000},
        {SETTING_MAX_SERVER_QUEUE, "1g", "1000000000", 1000000000},
        {SETTING_MAX_SERVER_QUEUE, "5GB", "5gb", 5 * GIB},
        {SETTING_IO_URING, "NO", "no", 0},
        {SETTING_IO_URING, "Yes", "yes", 1},
        {SETTING_LOG_LEVEL, "Warning", "warning", 2},
        {SETTING_BIND, "[0::1]", "::1", 0},
        {SETTING_ANNOUNCE_HOST, "DB.test", "db.test", 0},
        {SETTING_ANNOUNCE_HOST, "", "", 0},
        {SETTING_DNS_SERVER, "[0::1]:53", "[::1]:53", 0},
        {SETTING_STORE_DIR, "/My Store/\xe9", "/My Store/\xe9", 0},
    };
    struct settings *settings = settings_new(SCOPE_PROXY);
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        set(settings, setting_name(cases[i].id), cases[i].value);
        assert_string_equal(settings_text(settings, cases[i].id), cases[i].text);
        assert_int_equal(settings_number(settings, cases[i].id), cases[i].number);
        set(settings, setting_name(cases[i].id), settings_text(settings, cases[i].id));
        assert_int_equal(settings_number(settings, cases[i].id), cases[i].number);
    }
    settings_free(settings);
}

static void a_set_of_databases_is_a_bit_mask_and_an_ascending_list(void **state)
{
    (void)state;
    static const struct {
        const char *value, *text;
        int64_t bits;
    } cases[] = {
        {"None", "none", 0},
        {"00", "0", 1},
        {"3,0,3", "0,3", 0x9},
        {" 4 1 , 2 ", "1,2,4", 0x16},
        {"0-3,2-4 8-8", "0,1,2,3,4,8", 0x11f},
        {"62", "62", INT64_C(1) << 62},
    };
    struct settings *settings = settings_new(SCOPE_CLUSTER);
    assert_int_equal(settings_number(settings, SETTING_SHARDED_DATABASES), 1);
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        set(settings, "sharded-databases", cases[i].value);
        assert_string_equal(settings_text(settings, SETTING_SHARDED_DATABASES), cases[i].text);
        assert_int_equal(settings_number(settings, SETTING_SHARDED_DATABASES), cases[i].bits);
    }
    set(settings, "sharded-databases", "0-62");
    set(settings, "sharded-databases", settings_text(settings, SETTING_SHARDED_DATABASES));
    assert_int_equal(settings_number(settings, SETTING_SHARDED_DATABASES), INT64_MAX);
    settings_free(settings);
}

static void a_wrong_value_is_refused_with_what_is_allowed(void **state)
{
    (void)state;
    static const struct example examples[] = {
        {SCOPE_PROXY, "threads", "257", "threads must be a number from 0 to 256, not 257"},
        {SCOPE_PROXY, "threads", "-1", "from 0 to 256"},
        {SCOPE_PROXY, "threads", "", "not \"\""},
        {SCOPE_PROXY, "threads", "1\n\033", "not \"1\\n\\x1b\""},
        {SCOPE_PROXY, "port", "1k", "from 1 to 65535"},
        {SCOPE_PROXY, "port", "18446744073709551617", "from 1 to 65535"},
        {SCOPE_PROXY, "max-argument-size", "513mb", "a size from 1kb to 512mb"},
        {SCOPE_PROXY, "max-request-size", "17179869185gb", "to 1gb"},
        {SCOPE_PROXY, "max-request-size", "1.5mb", "to 1gb"},
        {SCOPE_PROXY, "max-unread-replies", "64k", "from 64kb"},
        {SCOPE_PROXY, "server-timeout-ms", "9", "from 10"},
        {SCOPE_PROXY, "io-uring", "true", "yes or no"},
        {SCOPE_PROXY, "log-level", "notice", "debug, info, warning or error"},
        {SCOPE_PROXY, "bind", "", "an IP address or a host name"},
        {SCOPE_PROXY, "bind", "127.0.0.1:80", "an IP address or a host name"},
        {SCOPE_PROXY, "dns-server", "ns.test:53", "IP:PORT"},
        {SCOPE_DASHBOARD, "initial-group", " ", "MASTER [REPLICA...]"},
        {SCOPE_DASHBOARD, "initial-group", "a:1 b", "'b' is not an address"},
        {SCOPE_DASHBOARD, "initial-group", "a:1 'b:1", "unbalanced quotes"},
        {SCOPE_DASHBOARD, "initial-setting", "cross-slot no", "split or strict"},
        {SCOPE_DASHBOARD, "initial-setting", "", "NAME VALUE"},
        {SCOPE_CLUSTER, "min-replicas-to-write", "1", "a setting of Redis"},
        {SCOPE_CLUSTER, "write-acks", "all", "master or replica"},
        {SCOPE_CLUSTER, "read-from", "nearest", "master, replica or any"},
        {SCOPE_CLUSTER, "sharded-databases", "63", "from 0 to 62, such as 0,2,5-7, or none"},
        {SCOPE_CLUSTER, "sharded-databases", "0-63", "from 0 to 62"},
        {SCOPE_CLUSTER, "sharded-databases", "4294967296", "from 0 to 62"},
        {SCOPE_CLUSTER, "sharded-databases", "99999999999999999999", "from 0 to 62"},
        {SCOPE_CLUSTER, "sharded-databases", "", "from 0 to 62"},
        {SCOPE_CLUSTER, "sharded-databases", "-1", "from 0 to 62"},
        {SCOPE_CLUSTER, "sharded-databases", "3-1", "from 0 to 62"},
        {SCOPE_CLUSTER, "sharded-databases", "1-", "from 0 to 62"},
        {SCOPE_CLUSTER, "sharded-databases", "1-2-3", "from 0 to 62"},
        {SCOPE_CLUSTER, "sharded-databases", "0,", "from 0 to 62"},
        {SCOPE_CLUSTER, "sharded-databases", "0,,1", "from 0 to 62"},
        {SCOPE_CLUSTER, "sharded-databases", "none,1", "from 0 to 62"},
        {SCOPE_CLUSTER, "sharded-databases", "1x", "from 0 to 62"},
        {SCOPE_PROXY, "max-fetch-size", "257mb", "a size from 1kb to 256mb"},
        {SCOPE_PROXY, "max-tracked-keys", "0", "a number from 1 to"},
    };
    assert_refused(examples, ARRAY_LENGTH(examples));
}

static void a_wrong_name_is_refused_with_the_nearest_or_its_place(void **state)
{
    (void)state;
    static const struct example examples[] = {
        {SCOPE_PROXY, "prot", "1", "unknown setting 'prot'; the nearest valid name is 'port'"},
        {SCOPE_PROXY, "maxclients", "1", "'max-clients'"},
        {SCOPE_PROXY, "LOG_LEVEL", "1", "'log-level'"},
        {SCOPE_PROXY, "dir", "1", "'store-dir'"},
        {SCOPE_PROXY, "attach", "1", "of keyway-server, not of keyway-proxy"},
        {SCOPE_CLUSTER, "token", "1", "'admin-token'"},
        {SCOPE_PROXY, "timeout", "1", "-timeout-ms'"},
        {SCOPE_NODE, "cluster-enabled", "yes", "leave 'cluster-enabled' out"},
        {SCOPE_NODE, "maxmemory", "1", "Redis's own go in server-setting"},
        {SCOPE_PROXY, "maxmemory", "1", "no valid name is like it; `keyway-proxy --help`"},
        {SCOPE_CLUSTER, "appendonly", "1", "no valid name is like it; `keyway config get`"},
        {SCOPE_DASHBOARD, "requirepass", "1", "`keyway config set password VALUE`"},
        {SCOPE_CLUSTER, "max-unread-reply", "1", "DIR/keyway-proxy.conf"},
        {SCOPE_PROXY, "", "1", "expected the name"},
        {SCOPE_PROXY, "port:", "1", "space between 'port' and its value"},
        {SCOPE_PROXY, "password", "1", "`keyway config set password VALUE`"},
        {SCOPE_DASHBOARD, "threads", "1", "of keyway-proxy, not of keyway-dashboard"},
        {SCOPE_CLUSTER, "max-api-body", "1", "of keyway-dashboard, not of the cluster"},
    };
    assert_refused(examples, ARRAY_LENGTH(examples));
}

static void no_error_repeats_a_secret(void **state)
{
    (void)state;
    static const struct example examples[] = {
        {SCOPE_CLUSTER, "password", "sesame\xff", "UTF-8 text of at most 512 bytes"},
        {SCOPE_CLUSTER, "admin-token=sesame", "", "'admin-token'"},
        {SCOPE_CLUSTER, "pasword sesame", "", "'password'"},
        {SCOPE_DASHBOARD, "initial-setting", "password open sesame", "with quotes"},
        {SCOPE_DASHBOARD, "initial-setting", "password=sesame", "NAME VALUE"},
        {SCOPE_DASHBOARD, "initial-setting", "pasword sesame", "'password'"},
        {SCOPE_DASHBOARD, "initial-setting", "password \"sesame", "unbalanced"},
        {SCOPE_DASHBOARD, "initial-setting", "password \"sesame\\x00\"", "NUL"},
        {SCOPE_DASHBOARD, "initial-setting", "password \"sesame\\xff\"", "UTF-8"},
    };
    assert_refused(examples, ARRAY_LENGTH(examples));
    for (enum setting_id id = 0; id < SETTING_COUNT; id++)
        assert_int_equal(setting_is_secret(id),
                         id == SETTING_PASSWORD || id == SETTING_ADMIN_TOKEN ||
                             id == SETTING_ZOOKEEPER_AUTH || id == SETTING_INITIAL_SETTING);
}

static void a_secret_has_at_most_512_bytes(void **state)
{
    (void)state;
    char secret[514] = "";
    struct error error;
    struct settings *settings = settings_new(SCOPE_CLUSTER);
    set(settings, "password", memset(secret, 'x', 512));
    assert_false(settings_set(settings, "password", memset(secret, 'y', 513), &error));
    assert_int_equal(strspn(settings_text(settings, SETTING_PASSWORD), "x"), 512);
    set(settings, "password", "");
    assert_all_default(settings);
    settings_free(settings);
}

static void a_copy_shares_nothing_with_its_original(void **state)
{
    (void)state;
    struct settings *original = settings_new(SCOPE_DASHBOARD);
    set(original, "PORT", "1");
    set(original, "initial-group", "a:1");
    struct settings *copy = settings_copy(original);
    set(original, "port", "2");
    set(copy, "initial-group", "b:1");
    assert_int_equal(settings_item_count(original, SETTING_INITIAL_GROUP), 1);
    settings_free(original);
    assert_int_equal(settings_number(copy, SETTING_DASHBOARD_PORT), 1);
    assert_string_equal(settings_item(copy, SETTING_INITIAL_GROUP, 0), "a:1");
    assert_false(settings_is_default(copy, SETTING_INITIAL_GROUP));
    settings_free(copy);
}

static void a_file_has_comments_quotes_and_repeated_lines(void **state)
{
    scratch_write(*state, slice_of("\xef\xbb\xbf# it's a comment\r\n\r\n"
                                   " \t# so is \"this\n"
                                   "port 1\rPORT\t2 \t\n"
                                   "  store-dir \"/My Store/\\x41\"\n"
                                   "initial-group A:1   'b:2'\n"
                                   "initial-group [::1]:3\n"
                                   "initial-setting Password 'open # sesame'"));
    struct settings *settings = settings_new(SCOPE_DASHBOARD);
    struct error error;
    assert_true(settings_file_read(settings, SCOPE_DASHBOARD, *state, &error));
    assert_int_equal(settings_number(settings, SETTING_DASHBOARD_PORT), 2);
    assert_string_equal(settings_text(settings, SETTING_STORE_DIR), "/My Store/A");
    assert_int_equal(settings_item_count(settings, SETTING_INITIAL_GROUP), 2);
    assert_string_equal(settings_item(settings, SETTING_INITIAL_GROUP, 0), "a:1 b:2");
    assert_string_equal(settings_item(settings, SETTING_INITIAL_GROUP, 1), "[::1]:3");
    assert_string_equal(settings_item(settings, SETTING_INITIAL_SETTING, 0),
                        "password \"open # sesame\"");
    settings_free(settings);
}

static void a_wrong_line_is_refused_with_its_file_and_number(void **state)
{
    static const char *const cases[][2] = {
        {"\r\n# c\r\nthread 2",
         ":3: unknown setting 'thread'; the nearest valid name is 'threads'"},
        {"port 1\nport 0\nport 1", ":2: port must be a number from 1 to 65535, not 0"},
        {"port", ":1: port needs a value: a number"},
        {"log-file", "or \"\" for none"},
        {"port = 1", ":1: port takes one value"},
        {"max-inline-size 64 kb", "write it as one word"},
        {"port 1 # why", "comment on a line of its own"},
        {"store-dir /My Store", "put quotes round"},
        {"store-dir \"/a\nb\"", ":1: unbalanced quotes"},
        {"store-dir \"/a\\x00b\"", ":1: a value cannot hold a NUL"},
    };
    struct settings *settings = settings_new(SCOPE_PROXY);
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct error error;
        scratch_write(*state, slice_of(cases[i][0]));
        assert_false(settings_file_read(settings, SCOPE_PROXY, *state, &error));
        assert_contains(error.text, (char *)*state);
        assert_contains(error.text, cases[i][1]);
    }
    settings_free(settings);
}

static void flags_override_the_file(void **state)
{
    scratch_write(
        *state, slice_of("port 1\nbind ::1\ninitial-group a:1\ninitial-setting password sesame\n"));
    char *arguments[] = {
        "keyway-dashboard", *state, "--port=2",          "--initial-group",  "b:1 b:2",
        "--initial-group",  "c:1",  "--initial-setting", "cross-slot strict"};
    int status;
    struct settings *settings =
        startup_read_settings(SCOPE_DASHBOARD, ARRAY_LENGTH(arguments), arguments, &status);
    assert_non_null(settings);
    assert_int_equal(settings_number(settings, SETTING_DASHBOARD_PORT), 2);
    assert_string_equal(settings_text(settings, SETTING_BIND), "::1");
    assert_int_equal(settings_item_count(settings, SETTING_INITIAL_GROUP), 2);
    assert_string_equal(settings_item(settings, SETTING_INITIAL_GROUP, 0), "b:1 b:2");
    assert_string_equal(settings_item(settings, SETTING_INITIAL_SETTING, 0), "password sesame");
    assert_string_equal(settings_item(settings, SETTING_INITIAL_SETTING, 1), "cross-slot strict");
    settings_free(settings);
}

static void the_announced_host_is_one_that_others_can_reach(void **state)
{
    (void)state;
    char machine[256];
    assert_int_equal(gethostname(machine, sizeof(machine)), 0);
    const char *cases[][3] = {
        {"127.0.0.2", "", "127.0.0.2"},
        {"127.0.0.2", "proxy.test", "proxy.test"},
        {"0.0.0.0", "proxy.test", "proxy.test"},
        {"0.0.0.0", "", machine},
        {"::", "", machine},
    };
    struct settings *settings = settings_new(SCOPE_PROXY);
    struct address listen, announce;
    struct error error;
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        set(settings, "bind", cases[i][0]);
        set(settings, "announce-host", cases[i][1]);
        assert_true(startup_addresses(settings, SETTING_PROXY_PORT, &listen, &announce, &error));
        assert_string_equal(listen.host, cases[i][0]);
        assert_true(slice_is_word(slice_of(announce.host), cases[i][2]));
        assert_int_equal(listen.port, 19000);
        assert_int_equal(announce.port, 19000);
    }
    set(settings, "announce-host", "0.0.0.0");
    assert_false(startup_addresses(settings, SETTING_PROXY_PORT, &listen, &announce, &error));
    assert_contains(error.text, "announce-host");
    settings_free(settings);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_setting_is_found_by_name_and_has_a_canonical_default),
        cmocka_unit_test(numbers_sizes_and_choices_have_a_number_and_a_canonical_text),
        cmocka_unit_test(a_set_of_databases_is_a_bit_mask_and_an_ascending_list),
        cmocka_unit_test(a_wrong_value_is_refused_with_what_is_allowed),
        cmocka_unit_test(a_wrong_name_is_refused_with_the_nearest_or_its_place),
        cmocka_unit_test(no_error_repeats_a_secret),
        cmocka_unit_test(a_secret_has_at_most_512_bytes),
        cmocka_unit_test(a_copy_shares_nothing_with_its_original),
        scratch_test(a_file_has_comments_quotes_and_repeated_lines),
        scratch_test(a_wrong_line_is_refused_with_its_file_and_number),
        scratch_test(flags_override_the_file),
        cmocka_unit_test(the_announced_host_is_one_that_others_can_reach),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
