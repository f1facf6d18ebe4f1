#include "tests/unit/mock_dns.h"

/* The resolver takes its name servers from the fixture's own resolv.conf, which names the mock. */
struct fixture {
    struct event_base *base;
    struct mock_dns dns;
    void *hosts, *resolv_conf;
    struct resolver *resolver;
};

static void write_resolv_conf(struct fixture *fixture, const char *more)
{
    char *text = memory_format("nameserver %s\n%s", fixture->dns.address.text, more);
    scratch_write(fixture->resolv_conf, slice_of(text));
    free(text);
}

static int set_up(void **state)
{
    struct fixture *fixture = *state = memory_new(1, sizeof(*fixture));
    struct error error;
    assert_int_equal(scratch_create(&fixture->hosts), 0);
    assert_int_equal(scratch_create(&fixture->resolv_conf), 0);
    fixture->base = event_base_new();
    mock_dns_start(&fixture->dns, fixture->base);
    fixture->dns.records[0] = "127.0.0.5";
    write_resolv_conf(fixture, "");
    fixture->resolver =
        resolver_new(fixture->base, fixture->hosts, fixture->resolv_conf, "", &error);
    return 0;
}

static int tear_down(void **state)
{
    struct fixture *fixture = *state;
    resolver_free(fixture->resolver);
    mock_dns_stop(&fixture->dns);
    event_base_free(fixture->base);
    scratch_remove(&fixture->hosts);
    scratch_remove(&fixture->resolv_conf);
    free(fixture);
    return 0;
}

static void ignore_progress(void *context)
{
    (void)context;
}

/* `expected` is the endpoints with a space after each, or the failure. */
static void assert_resolves(struct fixture *fixture, const char *host, const char *expected)
{
    struct address address;
    struct error error;
    assert_true(address_from_parts(&address, host, 7, &error));
    struct lookup *lookup = lookup_start(fixture->resolver, &address, 2000, ignore_progress, NULL);
    while (lookup_is_pending(lookup))
        run_turn(fixture->base);

    char found[200] = "";
    int used = 0;
    for (size_t i = 0; i < lookup_count(lookup); i++) {
        assert_true(address_from_socket(&address, &lookup_endpoint(lookup, i)->any));
        used += snprintf(found + used, sizeof(found) - used, "%s ", address.text);
    }
    assert_string_equal(used ? found : lookup_failure(lookup), expected);
    lookup_release(lookup);
}

static void both_families_are_asked_for_and_nothing_is_cached(void **state)
{
    struct fixture *fixture = *state;
    assert_resolves(fixture, MOCK_NAME, "127.0.0.5:7 ");
    fixture->dns.records[0] = "::1";
    assert_resolves(fixture, MOCK_NAME, "[::1]:7 ");
    fixture->dns.records[1] = "127.0.0.6";
    fixture->dns.records[2] = "127.0.0.7";
    assert_resolves(fixture, MOCK_NAME, "127.0.0.6:7 127.0.0.7:7 [::1]:7 ");
}

static void the_hosts_file_comes_first_and_is_read_each_time(void **state)
{
    struct fixture *fixture = *state;
    scratch_write(fixture->hosts, slice_of("\n127.0.0.1 other # " MOCK_NAME "\n"
                                           "127.0.0.2\talias DB.keyway.test\r\n"
                                           "nonsense " MOCK_NAME "\n"
                                           "::1 " MOCK_NAME));
    assert_resolves(fixture, MOCK_NAME, "127.0.0.2:7 [::1]:7 ");
    scratch_write(fixture->hosts, slice_of("127.0.0.3 " MOCK_NAME "\n"));
    assert_resolves(fixture, MOCK_NAME, "127.0.0.3:7 ");
    assert_int_equal(fixture->dns.questions, 0);
    unlink(fixture->hosts);
    assert_resolves(fixture, MOCK_NAME, "127.0.0.5:7 ");
}

static void search_domains_are_read_each_time(void **state)
{
    struct fixture *fixture = *state;
    write_resolv_conf(fixture, "search other.test\n");
    assert_resolves(fixture, "db", "no such host");
    write_resolv_conf(fixture, "search other.test keyway.test\n");
    assert_resolves(fixture, "db", "127.0.0.5:7 ");
    assert_resolves(fixture, MOCK_NAME, "127.0.0.5:7 ");
    assert_resolves(fixture, MOCK_NAME ".", "127.0.0.5:7 ");
}

static void a_lost_question_is_asked_again(void **state)
{
    struct fixture *fixture = *state;
    fixture->dns.questions_to_drop = 1;
    assert_resolves(fixture, MOCK_NAME, "127.0.0.5:7 ");
}

static void a_silent_name_server_is_passed_over(void **state)
{
    struct fixture *fixture = *state;
    struct address silent;
    int descriptor = bind_socket(SOCK_DGRAM, "127.0.0.1", 0, &silent);
    char *line = memory_format("nameserver %s\n", silent.text);
    write_resolv_conf(fixture, line);
    fixture->dns.records[1] = "::1";

    struct address address;
    struct error error;
    assert_true(address_parse(&address, MOCK_NAME ":7", &error));
    struct lookup *lookup = lookup_start(fixture->resolver, &address, 1000, ignore_progress, NULL);
    while (lookup_is_pending(lookup))
        run_turn(fixture->base);
    assert_int_equal(lookup_count(lookup), 2);
    lookup_release(lookup);
    free(line);
    close(descriptor);
}

static void each_failure_has_its_own_words(void **state)
{
    struct fixture *fixture = *state;
    char label[71] = "";
    assert_resolves(fixture, memset(label, 'a', sizeof(label) - 1), "it is not a valid DNS name");
    fixture->dns.records[0] = NULL;
    assert_resolves(fixture, MOCK_NAME, "no such host");
    fixture->dns.error = DNS_ERR_REFUSED;
    assert_resolves(fixture, MOCK_NAME, "the name server failed (refused)");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(both_families_are_asked_for_and_nothing_is_cached, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(the_hosts_file_comes_first_and_is_read_each_time, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(search_domains_are_read_each_time, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_lost_question_is_asked_again, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_silent_name_server_is_passed_over, set_up, tear_down),
        cmocka_unit_test_setup_teardown(each_failure_has_its_own_words, set_up, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
