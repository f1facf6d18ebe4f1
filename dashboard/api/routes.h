/* The one table of the API's routes. openapi.yaml describes the same ones, and a test holds the two
 * together. */
#pragma once

#include "dashboard/api/exchange.h"

/* Every method but GET is a change. */
struct route {
    const char *path; /* a '*' stands for one part of it, which is the request's argument */
    enum evhttp_cmd_type method;
    bool is_public; /* answers anyone, and also while there is no topology */
    enum occasion occasion;
    void (*handler)(struct exchange *exchange);
};

/* Gives the exchange its argument. Without a route, `allowed` lists the methods that the path does
 * take. */
const struct route *routes_find(struct exchange *exchange, enum evhttp_cmd_type method,
                                struct error *allowed);

const char *routes_method_name(const struct route *route);
