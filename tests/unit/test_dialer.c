#include <dirent.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/resource.h>

#include "common/net/dialer.h"
#include "common/net/socket.h"
#include "tests/unit/mock_dns.h"

enum {
    PATIENT_MS = 20000,
    IMPATIENT_MS = 200
};

/* Something listens at `server`, on 127.0.0.1. Every other socket of a test has the same port. */
struct fixture {
    struct event_base *base;
    struct mock_dns dns;
    struct dialer *dialer;
    struct address server;
    int sockets[4];
    size_t socket_count;
    size_t descriptors_before;
    int calls;
    char outcome[400]; /* the peer, or the failure */
};

static size_t count_descriptors(void)
{
    DIR *directory = memory_require(opendir("/proc/self/fd"));
    size_t count = 0;
    while (readdir(directory))
        count++;
    closedir(directory);
    return count;
}

/* Until it listens, the socket refuses connections. */
static int add_socket(struct fixture *fixture, const char *host, struct address *bound)
{
    int descriptor = bind_socket(SOCK_STREAM, host, fixture->server.port, bound);
    return fixture->sockets[fixture->socket_count++] = descriptor;
}

/* A listener whose queue is full ignores further connections. */
static void add_silent_socket(struct fixture *fixture, const char *host)
{
    struct address bound;
    struct endpoint endpoint;
    struct pollfd listener = {.fd = add_socket(fixture, host, &bound), .events = POLLIN};
    assert_int_equal(listen(listener.fd, 0), 0);
    int filler = fixture->sockets[fixture->socket_count++] = socket(AF_INET, SOCK_STREAM, 0);
    assert_true(endpoint_parse(&endpoint, host, bound.port));
    assert_int_equal(connect(filler, &endpoint.any, endpoint.length), 0);
    assert_int_equal(poll(&listener, 1, PATIENT_MS), 1);
}

static int set_up(void **state)
{
    struct fixture *fixture = *state = memory_new(1, sizeof(*fixture));
    struct error error;
    fixture->descriptors_before = count_descriptors();
    fixture->base = event_base_new();
    mock_dns_start(&fixture->dns, fixture->base);
    fixture->dns.records[0] = "127.0.0.1";
    fixture->dialer = dialer_new(fixture->base, fixture->dns.address.text, &error);
    return listen(add_socket(fixture, "127.0.0.1", &fixture->server), 100);
}

static int tear_down(void **state)
{
    struct fixture *fixture = *state;
    dialer_free(fixture->dialer);
    mock_dns_stop(&fixture->dns);
    event_base_free(fixture->base);
    for (size_t i = 0; i < fixture->socket_count; i++)
        close(fixture->sockets[i]);
    assert_int_equal(count_descriptors(), fixture->descriptors_before);
    free(fixture);
    return 0;
}

static void on_dialled(void *context, int socket, const char *failure)
{
    struct fixture *fixture = context;
    fixture->calls++;
    if (socket < 0) {
        snprintf(fixture->outcome, sizeof(fixture->outcome), "%s", failure);
        return;
    }
    int no_delay = 0;
    socklen_t length = sizeof(no_delay);
    getsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &no_delay, &length);
    assert_true(no_delay);
    assert_true(fcntl(socket, F_GETFL) & O_NONBLOCK);
    assert_true(fcntl(socket, F_GETFD) & FD_CLOEXEC);
    struct address peer = socket_peer(socket);
    snprintf(fixture->outcome, sizeof(fixture->outcome), "%s", peer.host);
    close(socket);
}

static struct dial *start(struct fixture *fixture, const char *host, int64_t timeout_ms)
{
    struct address address;
    struct error error;
    assert_true(address_from_parts(&address, host, fixture->server.port, &error));
    fixture->calls = 0;
    struct dial *dial = dial_start(fixture->dialer, &address, timeout_ms, on_dialled, fixture);
    assert_int_equal(fixture->calls, 0);
    return dial;
}

static const char *dial(struct fixture *fixture, const char *host, int64_t timeout_ms)
{
    start(fixture, host, timeout_ms);
    while (fixture->calls == 0)
        run_turn(fixture->base);
    assert_int_equal(fixture->calls, 1);
    return fixture->outcome;
}

static void numeric_addresses_need_no_name_server(void **state)
{
    struct fixture *fixture = *state;
    struct address bound;
    assert_int_equal(listen(add_socket(fixture, "::1", &bound), 1), 0);
    assert_string_equal(dial(fixture, "127.0.0.1", PATIENT_MS), "127.0.0.1");
    assert_string_equal(dial(fixture, "::1", PATIENT_MS), "::1");
    assert_int_equal(fixture->dns.questions, 0);
}

static void each_dial_follows_the_name_to_where_it_is_now(void **state)
{
    struct fixture *fixture = *state;
    struct address bound;
    assert_int_equal(listen(add_socket(fixture, "::1", &bound), 1), 0);
    assert_string_equal(dial(fixture, MOCK_NAME, PATIENT_MS), "127.0.0.1");
    fixture->dns.records[0] = "::1";
    assert_string_equal(dial(fixture, MOCK_NAME, PATIENT_MS), "::1");
}

static void addresses_that_refuse_or_stay_silent_are_passed_over(void **state)
{
    struct fixture *fixture = *state;
    struct address bound;
    add_socket(fixture, "127.0.0.2", &bound);
    add_silent_socket(fixture, "127.0.0.3");
    fixture->dns.records[0] = "127.0.0.2";
    fixture->dns.records[1] = "127.0.0.3";
    fixture->dns.records[2] = "127.0.0.1";
    assert_string_equal(dial(fixture, MOCK_NAME, 2000), "127.0.0.1");
}

static void an_unanswered_family_does_not_hold_up_the_other(void **state)
{
    struct fixture *fixture = *state;
    fixture->dns.drops_ipv6 = true;
    assert_string_equal(dial(fixture, MOCK_NAME, PATIENT_MS), "127.0.0.1");
    assert_in_range(fixture->dns.questions, 1, 2);
}

static void a_failure_says_why(void **state)
{
    struct fixture *fixture = *state;
    struct address bound;
    add_socket(fixture, "127.0.0.2", &bound);
    add_silent_socket(fixture, "127.0.0.3");
    assert_string_equal(dial(fixture, "127.0.0.2", PATIENT_MS), "Connection refused");
    assert_string_equal(dial(fixture, "127.0.0.3", IMPATIENT_MS), "Connection timed out");
    assert_string_equal(dial(fixture, "gone.keyway.test", PATIENT_MS),
                        "cannot resolve gone.keyway.test: no such host");
    fixture->dns.questions_to_drop = 1000;
    assert_string_equal(dial(fixture, MOCK_NAME, IMPATIENT_MS),
                        "cannot resolve " MOCK_NAME ": the name server did not answer in time");
}

static void a_dial_can_be_cancelled_after_any_turn(void **state)
{
    struct fixture *fixture = *state;
    for (int turns = 0; fixture->calls == 0; turns++) {
        struct dial *started = start(fixture, MOCK_NAME, PATIENT_MS);
        for (int i = 0; i < turns && fixture->calls == 0; i++)
            run_turn(fixture->base);
        if (fixture->calls > 0)
            break;
        dial_cancel(started);
        event_base_loop(fixture->base, EVLOOP_NONBLOCK);
        assert_int_equal(fixture->calls, 0);
    }
    assert_string_equal(fixture->outcome, "127.0.0.1");
}

static void the_dialer_can_be_freed_straight_after_a_cancel(void **state)
{
    struct fixture *fixture = *state;
    fixture->dns.questions_to_drop = 1000;
    struct dial *started = start(fixture, MOCK_NAME, PATIENT_MS);
    while (fixture->dns.questions == 0)
        run_turn(fixture->base);
    dial_cancel(started);
    dialer_free(fixture->dialer);
    fixture->dialer = NULL;
    assert_int_equal(fixture->calls, 0);
}

static void running_out_of_descriptors_fails_the_dial_and_no_later_one(void **state)
{
    struct fixture *fixture = *state;
    static const char *const hosts[] = {"127.0.0.1", MOCK_NAME};
    struct rlimit usual;
    assert_int_equal(getrlimit(RLIMIT_NOFILE, &usual), 0);
    for (size_t i = 0; i < ARRAY_LENGTH(hosts); i++) {
        assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, usual.rlim_max}), 0);
        const char *outcome = dial(fixture, hosts[i], PATIENT_MS);
        assert_int_equal(setrlimit(RLIMIT_NOFILE, &usual), 0);
        assert_contains(outcome, "Too many open files");
        assert_string_equal(dial(fixture, hosts[i], PATIENT_MS), "127.0.0.1");
    }
}

static void the_name_server_must_be_numeric(void **state)
{
    struct fixture *fixture = *state;
    struct error error;
    assert_null(dialer_new(fixture->base, "ns.keyway.test:53", &error));
    assert_contains(error.text, "IP:PORT");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(numeric_addresses_need_no_name_server, set_up, tear_down),
        cmocka_unit_test_setup_teardown(each_dial_follows_the_name_to_where_it_is_now, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(addresses_that_refuse_or_stay_silent_are_passed_over,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(an_unanswered_family_does_not_hold_up_the_other, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_failure_says_why, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_dial_can_be_cancelled_after_any_turn, set_up, tear_down),
        cmocka_unit_test_setup_teardown(the_dialer_can_be_freed_straight_after_a_cancel, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(running_out_of_descriptors_fails_the_dial_and_no_later_one,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(the_name_server_must_be_numeric, set_up, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
