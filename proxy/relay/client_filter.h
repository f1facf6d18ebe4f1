/* The arguments by which CLIENT KILL and CLIENT LIST pick clients. */
#pragma once

#include "proxy/relay/request.h"

/* What TYPE selects. */
enum client_type {
    CLIENT_TYPE_ANY,
    CLIENT_TYPE_NORMAL,
    CLIENT_TYPE_PUBSUB,
    CLIENT_TYPE_MASTER,
    CLIENT_TYPE_REPLICA,
};

/* Answers with an error, and returns false, if `word` is not a type. */
bool client_read_type(struct request *request, struct slice word, enum client_type *type);

struct address_filter {
    bool is_set;
    size_t length; /* may be more than `text` holds, and then nothing matches */
    char text[ADDRESS_TEXT_SIZE];
};

/* Starts zeroed, but for `takes_any_user`. */
struct client_filter {
    bool takes_any_user; /* and not only the default one */
    bool is_old_form;    /* CLIENT KILL ADDRESS */
    int64_t id;          /* 0 for any */
    enum client_type type;
    struct slice user; /* lies in the call; its `data` is NULL for any */
    struct address_filter peer, local;
    bool spares_caller;
};

/* Reads a CLIENT KILL. Returns false after answering with an error. */
bool client_filter_read(struct client_filter *filter, struct request *request,
                        const struct call *call);

/* By all but the type and the user, which only the relay's owner knows. */
bool client_filter_matches(const struct client_filter *filter, int socket, uint64_t id,
                           bool is_caller);
