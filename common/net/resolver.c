#include "common/net/resolver.h"

#include <arpa/inet.h>
#include <errno.h>
#include <event2/dns.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/param.h>

#include "common/log.h"
#include "common/memory.h"

enum {
    ENDPOINT_LIMIT = 32,
    /* Of one DNS answer, so that neither family crowds out the other. */
    ANSWER_LIMIT = ENDPOINT_LIMIT / 2,
    RETRY_SHORTEST_MS = 50,
    RETRY_LONGEST_MS = 2000,
};

struct resolver {
    struct event_base *base;
    const char *hosts_path;
    const char *resolv_conf_path;
    struct endpoint name_server; /* its length is 0 for those of resolv.conf */
    size_t cancelling;           /* released look-ups that evdns has still to call back */
};

struct question {
    struct lookup *lookup;
    struct evdns_request *request; /* NULL once evdns has called back */
};

struct lookup {
    struct resolver *resolver;
    /* Its own: one that lived longer would keep an old resolv.conf and a guessable source port. */
    struct evdns_base *dns;
    struct question ipv4, ipv6;
    lookup_callback *callback; /* NULL once released */
    void *context;
    char failure[128];
    uint16_t port;
    size_t count;
    struct endpoint endpoints[ENDPOINT_LIMIT];
};

static struct endpoint endpoint_of(int family, const void *binary, uint16_t port)
{
    struct endpoint endpoint;
    memset(&endpoint, 0, sizeof(endpoint));
    endpoint.any.sa_family = family;
    if (family == AF_INET) {
        memcpy(&endpoint.ipv4.sin_addr, binary, sizeof(struct in_addr));
        endpoint.ipv4.sin_port = htons(port);
        endpoint.length = sizeof(endpoint.ipv4);
    } else {
        memcpy(&endpoint.ipv6.sin6_addr, binary, sizeof(struct in6_addr));
        endpoint.ipv6.sin6_port = htons(port);
        endpoint.length = sizeof(endpoint.ipv6);
    }
    return endpoint;
}

bool endpoint_parse(struct endpoint *endpoint, const char *host, uint16_t port)
{
    int family = strchr(host, ':') ? AF_INET6 : AF_INET;
    struct in6_addr binary;
    if (inet_pton(family, host, &binary) != 1)
        return false;
    *endpoint = endpoint_of(family, &binary, port);
    return true;
}

static void log_from_evdns(int is_warning, const char *message)
{
    if (is_warning)
        log_debug("DNS: %s", message);
}

static void take_over_evdns_log(void)
{
    evdns_set_log_fn(log_from_evdns);
}

struct resolver *resolver_new(struct event_base *base, const char *hosts_path,
                              const char *resolv_conf_path, const char *dns_server,
                              struct error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, take_over_evdns_log);

    struct address address;
    struct endpoint name_server = {.length = 0};
    if (*dns_server && (!address_parse(&address, dns_server, error) ||
                        !endpoint_parse(&name_server, address.host, address.port))) {
        error_format(error, "dns-server must be IP:PORT, not '%s'", dns_server);
        return NULL;
    }
    struct resolver *resolver = memory_new(1, sizeof(*resolver));
    *resolver = (struct resolver){
        .base = base,
        .hosts_path = hosts_path,
        .resolv_conf_path = resolv_conf_path,
        .name_server = name_server,
    };
    return resolver;
}

void resolver_free(struct resolver *resolver)
{
    while (resolver->cancelling > 0) {
        if (event_base_loop(resolver->base, EVLOOP_ONCE | EVLOOP_NONBLOCK) < 0)
            abort();
    }
    free(resolver);
}

static void set_failure(struct lookup *lookup, const char *failure)
{
    snprintf(lookup->failure, sizeof(lookup->failure), "%s", failure);
}

static void match_hosts_line(struct lookup *lookup, char *line, const char *host)
{
    static const char spaces[] = " \t\r\n";
    char *rest;
    *strchrnul(line, '#') = '\0';
    const char *numeric = strtok_r(line, spaces, &rest);
    for (const char *name; numeric && (name = strtok_r(NULL, spaces, &rest));) {
        if (strcasecmp(name, host) == 0) {
            if (endpoint_parse(&lookup->endpoints[lookup->count], numeric, lookup->port))
                lookup->count++;
            return;
        }
    }
}

/* False if the file cannot be read just now: DNS might then give a different host. */
static bool search_hosts_file(struct lookup *lookup, const char *host)
{
    FILE *file = fopen(lookup->resolver->hosts_path, "re");
    if (!file) {
        if (errno == ENOENT || errno == EACCES)
            return true;
        set_failure(lookup, strerror(errno));
        return false;
    }
    char *line = NULL;
    size_t capacity = 0;
    while (lookup->count < ENDPOINT_LIMIT && getline(&line, &capacity, file) >= 0)
        match_hosts_line(lookup, line, host);
    free(line);
    fclose(file);
    return true;
}

static void free_lookup(struct lookup *lookup)
{
    if (lookup->dns)
        evdns_base_free(lookup->dns, 0);
    free(lookup);
}

static void note_dns_failure(struct lookup *lookup, int result)
{
    /* A family without records says least about why the other failed. */
    bool absent = result == DNS_ERR_NOTEXIST || result == DNS_ERR_NODATA;
    if (absent && !*lookup->failure)
        set_failure(lookup, "no such host");
    else if (!absent)
        snprintf(lookup->failure, sizeof(lookup->failure), "the name server failed (%s)",
                 evdns_err_to_string(result));
}

static void on_answer(int result, char type, int count, int ttl, void *addresses, void *context)
{
    (void)ttl;
    struct question *question = context;
    struct lookup *lookup = question->lookup;
    question->request = NULL;
    if (!lookup->callback) {
        if (!lookup_is_pending(lookup)) {
            lookup->resolver->cancelling--;
            free_lookup(lookup);
        }
        return;
    }

    if (result != DNS_ERR_NONE || count == 0) {
        note_dns_failure(lookup, result == DNS_ERR_NONE ? DNS_ERR_NODATA : result);
    } else {
        int family = type == DNS_IPv4_A ? AF_INET : AF_INET6;
        size_t size = family == AF_INET ? sizeof(struct in_addr) : sizeof(struct in6_addr);
        for (int i = 0; i < MIN(count, ANSWER_LIMIT); i++)
            lookup->endpoints[lookup->count++] =
                endpoint_of(family, (char *)addresses + i * size, lookup->port);
    }
    lookup->callback(lookup->context);
}

static void set_dns_options(struct evdns_base *dns, int64_t timeout_ms)
{
    /* Several tries fit in the caller's time, so a lost packet or a dead server is survived. */
    int retry_ms = (int)MIN(MAX(timeout_ms / 4, RETRY_SHORTEST_MS), RETRY_LONGEST_MS);
    char seconds[32];
    snprintf(seconds, sizeof(seconds), "%d.%03d", retry_ms / 1000, retry_ms % 1000);
    evdns_base_set_option(dns, "timeout", seconds);
    evdns_base_set_option(dns, "attempts", "5");
    /* Not every name server repeats a question's letter case. */
    evdns_base_set_option(dns, "randomize-case", "0");
    /* evdns would test a failed name server by asking it for a third party's name. */
    evdns_base_set_option(dns, "initial-probe-timeout", "3600");
}

static void ask_dns(struct lookup *lookup, const char *host, int64_t timeout_ms)
{
    const struct endpoint *server = &lookup->resolver->name_server;
    lookup->dns = memory_require(evdns_base_new(lookup->resolver->base, 0));
    errno = 0;
    if (server->length > 0)
        evdns_base_nameserver_sockaddr_add(lookup->dns, &server->any, server->length, 0);
    else
        evdns_base_resolv_conf_parse(lookup->dns,
                                     DNS_OPTION_NAMESERVERS | DNS_OPTION_SEARCH | DNS_OPTION_MISC,
                                     lookup->resolver->resolv_conf_path);
    if (evdns_base_count_nameservers(lookup->dns) == 0) {
        set_failure(lookup, errno ? strerror(errno) : "there is no name server");
        return;
    }
    set_dns_options(lookup->dns, timeout_ms);

    lookup->ipv4.lookup = lookup->ipv6.lookup = lookup;
    lookup->ipv4.request = evdns_base_resolve_ipv4(lookup->dns, host, 0, on_answer, &lookup->ipv4);
    lookup->ipv6.request = evdns_base_resolve_ipv6(lookup->dns, host, 0, on_answer, &lookup->ipv6);
    if (!lookup_is_pending(lookup))
        set_failure(lookup, "it is not a valid DNS name");
}

struct lookup *lookup_start(struct resolver *resolver, const struct address *address,
                            int64_t timeout_ms, lookup_callback *callback, void *context)
{
    struct lookup *lookup = memory_new(1, sizeof(*lookup));
    lookup->resolver = resolver;
    lookup->callback = callback;
    lookup->context = context;
    lookup->port = address->port;
    if (endpoint_parse(&lookup->endpoints[0], address->host, address->port))
        lookup->count = 1;
    else if (search_hosts_file(lookup, address->host) && lookup->count == 0)
        ask_dns(lookup, address->host, timeout_ms);
    return lookup;
}

void lookup_release(struct lookup *lookup)
{
    if (!lookup_is_pending(lookup)) {
        free_lookup(lookup);
        return;
    }
    /* evdns calls back for a cancelled question too, later in this turn of the loop or the next. */
    lookup->callback = NULL;
    lookup->resolver->cancelling++;
    if (lookup->ipv4.request)
        evdns_cancel_request(lookup->dns, lookup->ipv4.request);
    if (lookup->ipv6.request)
        evdns_cancel_request(lookup->dns, lookup->ipv6.request);
}

bool lookup_is_pending(const struct lookup *lookup)
{
    return lookup->ipv4.request || lookup->ipv6.request;
}

size_t lookup_count(const struct lookup *lookup)
{
    return lookup->count;
}

const struct endpoint *lookup_endpoint(const struct lookup *lookup, size_t index)
{
    return &lookup->endpoints[index];
}

const char *lookup_failure(const struct lookup *lookup)
{
    return lookup_is_pending(lookup) ? "the name server did not answer in time" : lookup->failure;
}
