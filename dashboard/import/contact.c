#include "dashboard/import/contact.h"

#include <event2/http.h>
#include <stdlib.h>
#include <strings.h>

#include "common/memory.h"
#include "dashboard/transfer/envoy.h"

#define SCHEME "redis://"
#define FORM "write the source as " SCHEME "[USER[:PASSWORD]@]HOST:PORT"

enum {
    DEFAULT_PORT = 6379,
    CONNECT_PATIENCE_MS = 5000,
};

static char *decode(const char *text)
{
    return text && *text ? memory_require(evhttp_uridecode(text, 0, NULL)) : NULL;
}

static bool parse_place(struct address *address, char *place, struct error *error)
{
    char *path = place + strcspn(place, "/?#");
    if (*path && strcmp(path, "/") != 0)
        return error_set(error,
                         "nothing may follow the port, as all databases are imported; " FORM);
    *path = '\0';
    const char *colon = strrchr(place, ':');
    char *text = colon && !strchr(colon, ']') ? memory_copy_text(place)
                                              : memory_format("%s:%d", place, DEFAULT_PORT);
    bool is_valid = address_parse(address, text, error);
    free(text);
    /* The text may be a password whose @ was forgotten. */
    return is_valid || error_set(error, "the source's host or port is not valid; " FORM);
}

bool contact_parse(struct contact *contact, const char *url, struct error *error)
{
    *contact = (struct contact){.variable = CONTACT_SOURCE_VARIABLE};
    if (strncasecmp(url, "rediss://", strlen("rediss://")) == 0)
        return error_set(error, "this version has no TLS; use a tunnel, or import a file from "
                                "redis-cli --tls --rdb");
    if (strncasecmp(url, SCHEME, strlen(SCHEME)) != 0)
        return error_set(error, FORM);
    char *text = memory_copy_text(url + strlen(SCHEME)), *place = strrchr(text, '@');
    if (place) {
        *place++ = '\0';
        char *password = text;
        contact->user = decode(strsep(&password, ":"));
        contact->password = decode(password);
    }
    bool is_valid = parse_place(&contact->address, place ? place : text, error);
    free(text);
    return is_valid;
}

void contact_clear(struct contact *contact)
{
    free(contact->user);
    free(contact->password);
    *contact = (struct contact){0};
}

static bool log_in(const struct contact *contact, struct channel *channel, struct error *error)
{
    const char *name = contact->address.text;
    if (contact->user && !contact->password)
        return error_set(error, "the user of %s has no password; put it in %s", name,
                         contact->variable);
    if (contact->user)
        channel_send(channel, CHANNEL_COMMAND(slice_of("AUTH"), slice_of(contact->user),
                                              slice_of(contact->password)));
    else if (contact->password)
        channel_send(channel, CHANNEL_COMMAND(slice_of("AUTH"), slice_of(contact->password)));
    /* The server's own words may repeat the password. */
    if (contact->password && reply_failed(channel_receive(channel)))
        return error_set(error, "%s refused the password, or has none; check %s", name,
                         contact->variable);
    channel_send(channel, CHANNEL_COMMAND(slice_of("PING")));
    if (slice_begins_with(channel_receive(channel).text, slice_of("NOAUTH")))
        return error_set(error, "%s needs a password; put it in %s", name, contact->variable);
    return channel_check(channel, error);
}

struct channel *contact_connect(const struct contact *contact, const struct halt *halt,
                                struct error *error)
{
    struct channel *channel = envoy_dial(&contact->address, CONNECT_PATIENCE_MS, halt, error);
    if (!channel || log_in(contact, channel, error))
        return channel;
    channel_free(channel);
    return NULL;
}
