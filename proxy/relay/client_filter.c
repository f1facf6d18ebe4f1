#include "proxy/relay/client_filter.h"

#include <sys/param.h>

#include "common/net/socket.h"

enum {
    QUOTED_LIMIT = 512,
};

bool client_read_type(struct request *request, struct slice word, enum client_type *type)
{
    if (slice_is_word(word, "normal")) {
        *type = CLIENT_TYPE_NORMAL;
    } else if (slice_is_word(word, "pubsub")) {
        *type = CLIENT_TYPE_PUBSUB;
    } else if (slice_is_word(word, "master")) {
        *type = CLIENT_TYPE_MASTER;
    } else if (slice_is_word(word, "replica") || slice_is_word(word, "slave")) {
        *type = CLIENT_TYPE_REPLICA;
    } else {
        request_fail(request, "ERR Unknown client type '%.*s'", (int)MIN(word.length, QUOTED_LIMIT),
                     word.data);
        return false;
    }
    return true;
}

static void set_address(struct address_filter *filter, struct slice text)
{
    filter->is_set = true;
    filter->length = text.length;
    memcpy(filter->text, text.data, MIN(text.length, sizeof(filter->text)));
}

static bool has_address(const struct address_filter *filter, struct address (*find)(int socket),
                        int socket)
{
    if (!filter->is_set)
        return true;
    struct address address = find(socket);
    return slice_equal(slice_of(address.text), (struct slice){filter->text, filter->length});
}

/* Returns false after answering with an error. */
static bool read_filter(struct request *request, struct slice name, struct slice value,
                        struct client_filter *filter)
{
    if (slice_is_word(name, "id")) {
        if (slice_to_integer(value, &filter->id) && filter->id > 0)
            return true;
        request_fail(request, "ERR client-id should be greater than 0");
        return false;
    }
    if (slice_is_word(name, "user")) {
        filter->user = value;
        if (filter->takes_any_user || slice_equal(value, slice_of("default")))
            return true;
        request_fail(request, "ERR No such user '%.*s'", (int)MIN(value.length, QUOTED_LIMIT),
                     value.data);
        return false;
    }
    if (slice_is_word(name, "type"))
        return client_read_type(request, value, &filter->type);
    if (slice_is_word(name, "addr")) {
        set_address(&filter->peer, value);
    } else if (slice_is_word(name, "laddr")) {
        set_address(&filter->local, value);
    } else if (slice_is_word(name, "skipme") &&
               (slice_is_word(value, "yes") || slice_is_word(value, "no"))) {
        filter->spares_caller = slice_is_word(value, "yes");
    } else {
        request_fail(request, "ERR syntax error");
        return false;
    }
    return true;
}

bool client_filter_read(struct client_filter *filter, struct request *request,
                        const struct call *call)
{
    filter->is_old_form = call->count == 3;
    if (filter->is_old_form) {
        set_address(&filter->peer, call->arguments[2]);
        return true;
    }
    filter->spares_caller = true;
    for (size_t index = 2; index + 1 < call->count; index += 2)
        if (!read_filter(request, call->arguments[index], call->arguments[index + 1], filter))
            return false;
    if (call->count % 2 == 0)
        return true;
    request_fail(request, "ERR syntax error");
    return false;
}

bool client_filter_matches(const struct client_filter *filter, int socket, uint64_t id,
                           bool is_caller)
{
    return (filter->id == 0 || id == (uint64_t)filter->id) &&
           !(filter->spares_caller && is_caller) &&
           has_address(&filter->peer, socket_peer, socket) &&
           has_address(&filter->local, socket_local, socket);
}
