/* Finds a host's IP addresses without blocking: in the host itself if it is numeric, else in the
 * hosts file, else in DNS. Nothing is kept from one look-up to the next, so each sees the files
 * and the records as they are now. A resolver and its look-ups belong to one event loop. */
#pragma once

#include <event2/event.h>
#include <netinet/in.h>

#include "common/net/address.h"

/* An IP address and a port, as the socket calls take them. */
struct endpoint {
    union {
        struct sockaddr any;
        struct sockaddr_in ipv4;
        struct sockaddr_in6 ipv6;
    };
    socklen_t length;
};

/* False if `host` is not a numeric IPv4 or IPv6 address. */
bool endpoint_parse(struct endpoint *endpoint, const char *host, uint16_t port);

struct resolver;
struct lookup;

/* A name server has answered one of the look-up's questions, or failed to. */
typedef void lookup_callback(void *context);

/* `dns_server` is IP:PORT, or empty for the name servers in resolv.conf. The paths must outlive
 * the resolver. */
struct resolver *resolver_new(struct event_base *base, const char *hosts_path,
                              const char *resolv_conf_path, const char *dns_server,
                              struct error *error);

/* Every look-up must have been released. May run the loop, so do not call it from a callback. */
void resolver_free(struct resolver *resolver);

/* The look-up may be complete on return; it calls back only while it is pending, from the loop.
 * `timeout_ms` paces its retries, but the caller keeps the deadline. */
struct lookup *lookup_start(struct resolver *resolver, const struct address *address,
                            int64_t timeout_ms, lookup_callback *callback, void *context);

/* Cancels what is pending. May be called from the look-up's callback. */
void lookup_release(struct lookup *lookup);

/* Whether more endpoints may still come. */
bool lookup_is_pending(const struct lookup *lookup);

/* The endpoints found so far, in the order found. */
size_t lookup_count(const struct lookup *lookup);
const struct endpoint *lookup_endpoint(const struct lookup *lookup, size_t index);

/* Why there is no endpoint so far. */
const char *lookup_failure(const struct lookup *lookup);
