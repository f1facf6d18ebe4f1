#include "common/net/resolver.h"
#include "tests/unit/scratch.h"

static struct address parsed(const char *text)
{
    struct address address = {0};
    struct error error;
    if (!address_parse(&address, text, &error))
        fail_msg("%s", error.text);
    return address;
}

static void addresses_are_made_canonical(void **state)
{
    (void)state;
    static const struct {
        const char *given, *host, *text;
        int port;
    } cases[] = {
        {"127.0.0.1:6379", "127.0.0.1", "127.0.0.1:6379", 6379},
        {"DB_1.Example.test:1", "db_1.example.test", "db_1.example.test:1", 1},
        {"[0:0:0:0:0:0:0:1]:65535", "::1", "[::1]:65535", 65535},
        {"[2001:DB8::A]:80", "2001:db8::a", "[2001:db8::a]:80", 80},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct address address = parsed(cases[i].given);
        struct address again = parsed(cases[i].text);
        assert_string_equal(address.host, cases[i].host);
        assert_string_equal(address.text, cases[i].text);
        assert_int_equal(address.port, cases[i].port);
        assert_true(address_equal(&address, &again));
    }
}

static void a_wrong_address_is_refused_with_the_cause(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"", "write HOST:PORT"},
        {"db", "write HOST:PORT"},
        {"db:", "write HOST:PORT"},
        {"db:redis", "write HOST:PORT"},
        {"[::1]", "write HOST:PORT"},
        {"::1:6379", "write IPv6 as [ADDRESS]:PORT"},
        {"[::g]:1", "not an IPv6 address"},
        {"10.0.0.256:1", "not an IPv4 address"},
        {"10.1:1", "not an IPv4 address"},
        {"db:0", "between 1 and 65535"},
        {"db:65536", "between 1 and 65535"},
        {":1", "1 to 253 characters"},
        {"d b:1", "only letters"},
        {"db\r\n:1", "only letters"},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct address address;
        struct error error;
        assert_false(address_parse(&address, cases[i][0], &error));
        assert_contains(error.text, cases[i][1]);
    }
}

static void a_host_that_is_too_long_is_refused_rather_than_cut(void **state)
{
    (void)state;
    char host[400];
    memset(host, 'a', sizeof(host));
    for (int length = 252; length < 300; length++) {
        struct address address;
        struct error error;
        char *text = memory_format("%.*s:65535", length, host);
        assert_int_equal(address_parse(&address, text, &error), length <= 253);
        if (length <= 253)
            assert_string_equal(address.text, text);
        free(text);
    }
}

static void another_host_or_port_is_another_address(void **state)
{
    (void)state;
    struct address addresses[] = {parsed("a:1"), parsed("a:2"), parsed("b:1")};
    assert_false(address_equal(&addresses[0], &addresses[1]));
    assert_false(address_equal(&addresses[0], &addresses[2]));
}

static void only_ip_sockets_have_an_address(void **state)
{
    (void)state;
    struct endpoint endpoint;
    struct address address;
    assert_true(endpoint_parse(&endpoint, "127.0.0.9", 6379));
    assert_true(address_from_socket(&address, &endpoint.any));
    assert_string_equal(address.text, "127.0.0.9:6379");
    assert_true(endpoint_parse(&endpoint, "::1", 6380));
    assert_true(address_from_socket(&address, &endpoint.any));
    assert_string_equal(address.text, "[::1]:6380");
    endpoint.any.sa_family = AF_UNIX;
    assert_false(address_from_socket(&address, &endpoint.any));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(addresses_are_made_canonical),
        cmocka_unit_test(a_wrong_address_is_refused_with_the_cause),
        cmocka_unit_test(a_host_that_is_too_long_is_refused_rather_than_cut),
        cmocka_unit_test(another_host_or_port_is_another_address),
        cmocka_unit_test(only_ip_sockets_have_an_address),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
