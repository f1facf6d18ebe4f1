#include "proxy/pubsub/foresight.h"

#include <sys/param.h>

#include "proxy/pubsub/hub.h"
#include "proxy/pubsub/topics.h"

#define REACH (2 * KIB)

/* Returns false at any other command, after which a SUBSCRIBE may not run as it looks. */
static bool foresee(struct client *client, const struct call *call, bool *has_news)
{
    for (enum topic_kind kind = 0; kind < TOPIC_KINDS && call->count > 0; kind++) {
        if (slice_is_word(call->arguments[0], topic_words[kind].unsubscribe))
            return true;
        if (!slice_is_word(call->arguments[0], topic_words[kind].subscribe))
            continue;
        for (size_t index = 1; index < call->count; index++)
            *has_news |= topics_foresee(client->relay->options.context, client, kind,
                                        call->arguments[index]);
        return true;
    }
    return false;
}

void foresight_look(struct client *client)
{
    struct input input = client->connection.input;
    input.end = MIN(input.end, input.start + REACH);
    struct call call = {0};
    struct request_fault fault;
    bool has_news = false;
    while (input_length(&input) > 0 &&
           request_frame(&(struct request_framer){0}, &input,
                         &client->relay->options.request_limits, &call,
                         &fault) == REQUEST_COMPLETE &&
           foresee(client, &call, &has_news))
        ;
    call_clear(&call);
    if (has_news)
        hub_flush(((struct station *)client->relay->options.context)->hub);
}
