/* A reply that a client is owed. Replies may come in any order, from servers or from the proxy
 * itself; they leave in the order of the requests. A request is freed when its reply has moved to
 * the client's output, so it must not be used after its last bytes have been given. */
#pragma once

#include "common/metrics/meter.h"
#include "proxy/relay/client.h"

#define REPLY_OK "+OK\r\n"
#define REPLY_QUEUED "+QUEUED\r\n"

enum {
    REQUEST_FIRST_WINDOW = 4
};

/* What running a request does to its server. */
enum request_effect {
    EFFECT_OTHER, /* perhaps something, but not to its data */
    EFFECT_READ,  /* nothing, so it may run twice */
    EFFECT_WRITE, /* it may change data, which replicas are sent */
};

/* Hears of the replies to the parts of a command that is not simply passed on. */
struct part_listener {
    void (*answered)(struct part_listener *listener, struct request *part);
};

struct request {
    struct client *client;
    struct request *next_of_client; /* or for a part, the next part */
    struct request *parts;
    struct request *next_of_backend;
    struct part_listener *listener; /* for a part, which is not among its client's requests */
    struct rope reply;              /* what has come and could not go on yet */
    size_t parked;                  /* its share of the client's `parked` */
    size_t reply_size;              /* all that has come */
    size_t call_size;               /* its share of the client's `open_bytes` */
    union {
        size_t wire_size; /* bytes queued for a server */
        uint64_t number;  /* once it `was_held`: its place among its back end's */
    };
    size_t kept; /* once its client has closed, a reply is cut at about this size */
    struct meter_stamp stamp;
    uint32_t further;   /* commands that it holds besides the first; their replies are joined */
    uint16_t aim;       /* the owner's note of what it is for; a part begins with its whole's */
    uint8_t effect;     /* an enum request_effect; likewise */
    bool has_trailer;   /* see trailer.h */
    bool is_bound;      /* it means nothing on a later connection, and fails with the present */
    bool has_siblings;  /* other servers have been sent parts of the same command */
    bool patient;       /* its server may take any time */
    bool muted;         /* its reply is dropped */
    bool sets_state;    /* if it fails, its dedicated connection is not to be trusted again */
    bool was_not_sent;  /* its reply is an error that says so */
    bool was_lost;      /* its reply is an error that says that it may have run */
    bool was_cut_short; /* as well, and part of the server's reply had come */
    bool was_repeated;  /* it is a read that has been queued for a second time */
    bool was_held;      /* its server has answered, and the reply has had to wait for replicas */
    bool is_awaited;    /* for its listener's use */
    bool is_push;
    bool answered;
    bool streaming;  /* the reply has begun to leave, though it is not complete */
    bool ends_batch; /* the client's next request came later, so it may be waiting for this one */
};

/* Linked by `next_of_backend`. */
struct request_queue {
    struct request *first, *last;
};

static inline void queue_push(struct request_queue *queue, struct request *request)
{
    request->next_of_backend = NULL;
    if (queue->first)
        queue->last->next_of_backend = request;
    else
        queue->first = request;
    queue->last = request;
}

static inline struct request *queue_pop(struct request_queue *queue)
{
    struct request *request = queue->first;
    if (request)
        queue->first = request->next_of_backend;
    return request;
}

/* Adds a request to the end of a client's order. */
struct request *request_start(struct client *client, size_t call_size);

/* Says that the client's requests so far came together. Like Redis, the relay writes their
 * replies together. */
void request_end_batch(struct client *client);

/* A part of an open request, which owns it. Its reply stays in it for the listener to use. If its
 * client has closed, the reply may be cut short. */
struct request *request_start_part(struct request *whole, struct part_listener *listener);

/* A request of the owner's own. Its reply is dropped, but for the first few KiB, which `listener`
 * may look at. That must end it with request_end_chore(). With NULL it ends by itself. */
struct request *request_start_chore(struct relay *relay, struct part_listener *listener);
void request_end_chore(struct request *chore);

/* Has an open chore end by itself, without its listener. */
void request_disown_chore(struct request *chore);

/* Sends a client something that it has not asked for, after the replies that it is owed; but ahead
 * of one that may wait for ever. Append to the rope, then end the push. */
struct rope *request_begin_push(struct client *client);
void request_end_push(struct client *client);

/* Frees the replies that a closed client's open requests hold. */
void request_drop_replies(struct client *client);

/* Gives it bytes of a server's reply, which lie in `buffer`. */
void request_receive(struct request *request, struct buffer *buffer, struct slice bytes,
                     bool is_last);

/* The same, but nothing leaves until request_answer(). */
void request_keep(struct request *request, struct buffer *buffer, struct slice bytes);

/* Forgets what has come of its reply, none of which has left, so that it can be sent again. */
void request_rewind(struct request *request);

/* Moves the first `size` bytes of a part's reply to the end of a rope. */
void request_take_reply(struct request *part, size_t size, struct rope *rope);

/* Says that the caller has put the whole reply in `request->reply`. */
void request_answer(struct request *request);

/* Answers with RESP bytes such as REPLY_OK. */
void request_answer_with(struct request *request, const char *reply);

/* Answers with an error, in place of anything that has come. If some of that has left already,
 * the client could not make sense of more, and is closed. */
__attribute__((format(printf, 2, 3))) void request_fail(struct request *request, const char *format,
                                                        ...);

static inline bool request_is_part(const struct request *request)
{
    return request->listener != NULL;
}

static inline struct buffer_pool *request_pool(const struct request *request)
{
    return &request->client->relay->loop.pool;
}
