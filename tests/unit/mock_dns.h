/* A name server on loopback that knows one name, and runs on the test's own event loop. */
#pragma once

#include <event2/dns.h>
#include <event2/dns_struct.h>

#include "common/net/resolver.h"
#include "tests/unit/scratch.h"

#define MOCK_NAME "db.keyway.test"

struct mock_dns {
    struct evdns_server_port *port;
    struct address address;
    const char *records[4]; /* numeric addresses of MOCK_NAME, ending with NULL */
    int error;              /* if not 0, the code of every reply */
    int questions_to_drop;
    bool drops_ipv6;
    int questions;
};

/* Returns a socket bound to `host`. Port 0 takes a free one; `bound` says which. */
static inline int bind_socket(int type, const char *host, uint16_t port, struct address *bound)
{
    struct endpoint endpoint;
    assert_true(endpoint_parse(&endpoint, host, port));
    int descriptor = socket(endpoint.any.sa_family, type | SOCK_NONBLOCK, 0);
    assert_int_equal(bind(descriptor, &endpoint.any, endpoint.length), 0);
    assert_int_equal(getsockname(descriptor, &endpoint.any, &endpoint.length), 0);
    assert_true(address_from_socket(bound, &endpoint.any));
    return descriptor;
}

static inline void mock_dns_answer(struct evdns_server_request *request, void *context)
{
    struct mock_dns *mock = context;
    const struct evdns_server_question *question = request->questions[0];
    bool ipv6 = question->type == EVDNS_TYPE_AAAA;
    mock->questions++;
    if (mock->questions_to_drop-- > 0 || (ipv6 && mock->drops_ipv6)) {
        evdns_server_request_drop(request);
        return;
    }
    if (mock->error || strcmp(question->name, MOCK_NAME) != 0) {
        evdns_server_request_respond(request, mock->error ? mock->error : DNS_ERR_NOTEXIST);
        return;
    }
    for (const char **record = mock->records; *record; record++) {
        struct endpoint endpoint;
        assert_true(endpoint_parse(&endpoint, *record, 0));
        if (ipv6 && endpoint.any.sa_family == AF_INET6)
            evdns_server_request_add_aaaa_reply(request, MOCK_NAME, 1, &endpoint.ipv6.sin6_addr,
                                                3600);
        else if (!ipv6 && endpoint.any.sa_family == AF_INET)
            evdns_server_request_add_a_reply(request, MOCK_NAME, 1, &endpoint.ipv4.sin_addr, 3600);
    }
    evdns_server_request_respond(request, DNS_ERR_NONE);
}

static inline void mock_dns_start(struct mock_dns *mock, struct event_base *base)
{
    int descriptor = bind_socket(SOCK_DGRAM, "127.0.0.1", 0, &mock->address);
    mock->port = evdns_add_server_port_with_base(base, descriptor, 0, mock_dns_answer, mock);
}

static inline void mock_dns_stop(struct mock_dns *mock)
{
    evdns_close_server_port(mock->port);
}

/* Runs one turn. If nothing happens for a long time, the alarm ends the program. */
static inline void run_turn(struct event_base *base)
{
    alarm(30);
    assert_int_equal(event_base_loop(base, EVLOOP_ONCE), 0);
    alarm(0);
}
