#include "common/net/address.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "common/slice.h"

static bool set_host(struct address *address, const char *host, struct error *error)
{
    if (strchr(host, ':')) {
        struct in6_addr binary;
        if (inet_pton(AF_INET6, host, &binary) != 1)
            return error_set(error, "'%s' is not an IPv6 address", host);
        inet_ntop(AF_INET6, &binary, address->host, sizeof(address->host));
        return true;
    }

    size_t length = strlen(host);
    if (length == 0 || length >= sizeof(address->host))
        return error_set(error, "a host must have 1 to %d characters", ADDRESS_HOST_SIZE - 1);
    for (size_t i = 0; i <= length; i++) {
        unsigned char character = host[i];
        if (character && !isalnum(character) && !strchr(".-_", character))
            return error_set(error, "a host may hold only letters, digits, '.', '-' and '_'");
        address->host[i] = (char)tolower(character);
    }
    struct in_addr binary;
    if (strspn(host, "0123456789.") == length && inet_pton(AF_INET, host, &binary) != 1)
        return error_set(error, "'%s' is not an IPv4 address", host);
    return true;
}

bool address_from_parts(struct address *address, const char *host, int64_t port,
                        struct error *error)
{
    struct address built = {.port = (uint16_t)port};
    if (port < 1 || port > UINT16_MAX)
        return error_set(error, "port %" PRId64 " is not between 1 and 65535", port);
    if (!set_host(&built, host, error))
        return false;
    bool bracketed = strchr(built.host, ':') != NULL;
    snprintf(built.text, sizeof(built.text), bracketed ? "[%s]:%u" : "%s:%u", built.host,
             built.port);
    *address = built;
    return true;
}

bool address_parse(struct address *address, const char *text, struct error *error)
{
    const char *colon = strrchr(text, ':');
    int64_t port;
    if (!colon || !slice_to_integer(slice_of(colon + 1), &port))
        return error_set(error, "'%s' is not an address: write HOST:PORT", text);

    struct slice host = {text, colon - text};
    if (host.length >= 2 && text[0] == '[' && colon[-1] == ']')
        host = (struct slice){text + 1, host.length - 2};
    else if (memchr(host.data, ':', host.length))
        return error_set(error, "'%s' is not an address: write IPv6 as [ADDRESS]:PORT", text);

    /* One byte more than fits, so that a host that is too long stays too long. */
    char terminated[ADDRESS_HOST_SIZE + 1];
    snprintf(terminated, sizeof(terminated), "%.*s", (int)host.length, host.data);
    if (!address_from_parts(address, terminated, port, error))
        return error_set(error, "'%s' is not an address: %s", text, error->text);
    return true;
}

bool address_from_socket(struct address *address, const struct sockaddr *socket_address)
{
    char host[INET6_ADDRSTRLEN];
    uint16_t port;
    if (socket_address->sa_family == AF_INET) {
        const struct sockaddr_in *ipv4 = (const struct sockaddr_in *)socket_address;
        inet_ntop(AF_INET, &ipv4->sin_addr, host, sizeof(host));
        port = ntohs(ipv4->sin_port);
    } else if (socket_address->sa_family == AF_INET6) {
        const struct sockaddr_in6 *ipv6 = (const struct sockaddr_in6 *)socket_address;
        inet_ntop(AF_INET6, &ipv6->sin6_addr, host, sizeof(host));
        port = ntohs(ipv6->sin6_port);
    } else {
        return false;
    }
    struct error ignored;
    return address_from_parts(address, host, port, &ignored);
}

bool address_equal(const struct address *left, const struct address *right)
{
    return strcmp(left->text, right->text) == 0;
}
