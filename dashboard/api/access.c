#include "dashboard/api/access.h"

#include <arpa/inet.h>
#include <event2/http.h>
#include <strings.h>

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

/* Anyone can point a name of their own at this machine, which makes Origin and Host agree. */
static bool is_trusted_host(const char *host, const struct address *own)
{
    struct in_addr binary;
    return host[0] == '[' || inet_pton(AF_INET, host, &binary) == 1 ||
           strcasecmp(host, "localhost") == 0 || strcasecmp(host, own->host) == 0;
}

bool access_is_own_origin(const char *origin, const char *host, const struct address *own)
{
    static const char scheme[] = "http://";
    /* Browsers send Origin with every request that is not a GET or a HEAD. */
    if (!origin)
        return true;
    if (!host || strncasecmp(origin, scheme, strlen(scheme)) != 0 ||
        strcasecmp(origin + strlen(scheme), host) != 0)
        return false;
    struct evhttp_uri *uri = evhttp_uri_parse(origin);
    if (!uri)
        return false;
    bool trusted = evhttp_uri_get_host(uri) && is_trusted_host(evhttp_uri_get_host(uri), own);
    evhttp_uri_free(uri);
    return trusted;
}
