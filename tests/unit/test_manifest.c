#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <jansson.h>
#include <stdlib.h>

#include "common/memory.h"
#include "common/text_file.h"
#include "dashboard/cli/local/manifest.h"

#define SAMPLE "tests/samples/manifest-1.json"
#define NATIVE_SAMPLE "tests/samples/manifest-2.json"

/* Parses the sample, after putting the JSON text `value` in `field` if that is not NULL. */
static bool parse_sample(struct manifest *manifest, const char *field, const char *value,
                         struct error *error)
{
    json_t *root = json_load_file(SAMPLE, 0, NULL);
    assert_non_null(root);
    if (field)
        json_object_set_new(root, field, json_loads(value, JSON_DECODE_ANY, NULL));
    char *text = json_dumps(root, 0);
    bool valid = manifest_parse(manifest, slice_of(text), error);
    free(text);
    json_decref(root);
    return valid;
}

static void assert_written_as(const struct manifest *manifest, const char *path)
{
    char *text = manifest_format(manifest);
    json_t *written = json_loads(text, 0, NULL);
    json_t *sample = json_load_file(path, 0, NULL);
    assert_true(json_equal(written, sample));
    json_decref(sample);
    json_decref(written);
    free(text);
}

static void format_1_opens_and_is_written_back_the_same(void **state)
{
    (void)state;
    struct manifest manifest;
    struct error error;
    assert_true(parse_sample(&manifest, NULL, NULL, &error));
    assert_string_equal(manifest.cluster_id, "0123456789abcdef0123456789abcdef");
    assert_int_equal(manifest.threads, 2);
    assert_int_equal(manifest_count(&manifest, MEMBER_SERVER), 4);
    assert_int_equal(manifest.members[4].kind, MEMBER_DASHBOARD);
    assert_int_equal(manifest.members[4].port, 7080);
    assert_false(manifest.is_native);
    assert_written_as(&manifest, SAMPLE);
}

static void format_2_has_the_mode(void **state)
{
    (void)state;
    struct manifest manifest;
    struct error error;
    char *text;
    size_t length;
    assert_true(text_file_read(NATIVE_SAMPLE, MIB, &text, &length, &error));
    assert_true(manifest_parse(&manifest, (struct slice){text, length}, &error));
    free(text);
    assert_true(manifest.is_native);
    assert_written_as(&manifest, NATIVE_SAMPLE);
}

static void a_wrong_field_is_named(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {"format", "3", "newer version"},
        {"format", "2", "\"mode\""},
        {"servers", "[{\"port\": 55486}]", "no room for its node"},
        {"format", "\"1\"", "\"format\""},
        {"cluster_id", "\"\"", "\"cluster_id\""},
        {"groups", "0", "\"groups\""},
        {"threads", "1.5", "\"threads\""},
        {"servers", "[]", "\"servers\""},
        {"servers", "[7100]", "\"port\""},
        {"proxies", "[{\"port\": 65536}]", "\"proxies\""},
        {"proxies", "[{\"port\": 7100}]", "7100 is listed twice"},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct manifest manifest;
        struct error error;
        assert_false(parse_sample(&manifest, cases[i][0], cases[i][1], &error));
        assert_non_null(strstr(error.text, cases[i][2]));
    }
}

static void the_default_ports_are_the_documented_ones(void **state)
{
    (void)state;
    static const struct member expected[] = {
        {MEMBER_SERVER, 19100}, {MEMBER_SERVER, 19101}, {MEMBER_DASHBOARD, 18080},
        {MEMBER_PROXY, 19000},  {MEMBER_PROXY, 19001},
    };
    struct manifest manifest = {0};
    for (size_t i = 0; i < ARRAY_LENGTH(expected); i++) {
        manifest_add(&manifest, expected[i].kind);
        assert_int_equal(manifest.members[i].port, expected[i].port);
    }
}

static void the_largest_cluster_leaves_the_last_50_ports_to_nodes(void **state)
{
    (void)state;
    static const int limits[] = {MANIFEST_MAX_SERVERS, MANIFEST_MAX_DASHBOARDS,
                                 MANIFEST_MAX_PROXIES};
    struct manifest manifest = {.port_base = 7000};
    for (enum member_kind kind = 0; kind < MEMBER_NODE; kind++) {
        for (int i = 0; i < limits[kind]; i++) {
            manifest_add(&manifest, kind);
            assert_in_range(manifest.members[manifest.member_count - 1].port, 7000, 7149);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(format_1_opens_and_is_written_back_the_same),
        cmocka_unit_test(format_2_has_the_mode),
        cmocka_unit_test(a_wrong_field_is_named),
        cmocka_unit_test(the_default_ports_are_the_documented_ones),
        cmocka_unit_test(the_largest_cluster_leaves_the_last_50_ports_to_nodes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
