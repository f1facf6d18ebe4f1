/* Where something listens, as people write it: `10.0.0.1:6379`, `[::1]:6379` or `db1:6379`.
 * A plain value; a host name in it is resolved only when someone connects. */
#pragma once

#include <stdint.h>
#include <sys/socket.h>

#include "common/error.h"

enum {
    ADDRESS_HOST_SIZE = 254,
    ADDRESS_TEXT_SIZE = ADDRESS_HOST_SIZE + sizeof("[]:65535"),
};

/* Both texts are canonical: names in lower case, IPv6 in its shortest form. */
struct address {
    char host[ADDRESS_HOST_SIZE]; /* without brackets */
    char text[ADDRESS_TEXT_SIZE]; /* HOST:PORT */
    uint16_t port;
};

bool address_parse(struct address *address, const char *text, struct error *error);

bool address_from_parts(struct address *address, const char *host, int64_t port,
                        struct error *error);

/* The numeric address of an IPv4 or IPv6 socket; false for any other kind. */
bool address_from_socket(struct address *address, const struct sockaddr *socket_address);

bool address_equal(const struct address *left, const struct address *right);
