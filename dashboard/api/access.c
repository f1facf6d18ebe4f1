#include "dashboard/api/access.h"

#include <arpa/inet.h>
#include <event2/http.h>
#include <stdlib.h>
#include <strings.h>

#include "common/memory.h"
#include "common/slice.h"

bool access_has_token(const char *authorization, const char *token)
{
    static const char scheme[] = "Bearer ";
    if (!*token)
        return true;
    if (!authorization || strncasecmp(authorization, scheme, strlen(scheme)) != 0)
        return false;
    const char *guess = authorization + strlen(scheme);
    return slice_is_secret(slice_of(guess + strspn(guess, " ")), token);
}

static bool is_origin_of(const char *origin, const char *scheme, const char *host)
{
    return strncasecmp(origin, scheme, strlen(scheme)) == 0 &&
           strcasecmp(origin + strlen(scheme), host) == 0;
}

bool access_is_own_origin(const char *origin, const char *host)
{
    /* Browsers send Origin with every change, and with every read whose reply another origin could
     * see. It is https behind a proxy that adds TLS. */
    return !origin || (host && (is_origin_of(origin, "http://", host) ||
                                is_origin_of(origin, "https://", host)));
}

bool access_is_own_host(const char *host, const struct address *own)
{
    /* Browsers always send it. */
    if (!host)
        return true;
    char *url = memory_format("http://%s", host);
    struct evhttp_uri *uri = evhttp_uri_parse(url);
    free(url);
    if (!uri)
        return false;
    const char *name = evhttp_uri_get_host(uri);
    struct in_addr binary;
    bool is_own = name && (name[0] == '[' || inet_pton(AF_INET, name, &binary) == 1 ||
                           strcasecmp(name, "localhost") == 0 || strcasecmp(name, own->host) == 0);
    evhttp_uri_free(uri);
    return is_own;
}
