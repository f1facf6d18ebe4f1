#include "dashboard/servers/server_marker.h"

#include "common/redis/inquiry.h"
#include "dashboard/nodes/node_status.h"

/* NULL if the reply has no such field. */
static const redisReply *find_patterns(const redisReply *reply)
{
    for (size_t i = 0; reply->type == REDIS_REPLY_ARRAY && i + 1 < reply->elements; i += 2)
        if (slice_is_word(inquiry_text(reply->element[i]), "keys"))
            return reply->element[i + 1];
    return NULL;
}

enum server_marking server_marker_parse(struct marker *marker, const redisReply *reply,
                                        struct error *error)
{
    *marker = (struct marker){0};
    if (reply->type == REDIS_REPLY_NIL)
        return MARKING_READ;
    if (reply->type == REDIS_REPLY_ERROR) {
        struct slice text = {reply->str, reply->len};
        if (slice_begins_with(text, slice_of("ERR unknown")) ||
            slice_begins_with(text, slice_of("NOPERM")))
            return MARKING_UNAVAILABLE;
        error_format(error, "it answers ACL GETUSER with: %.300s", reply->str);
        return MARKING_IN_DOUBT;
    }

    const redisReply *patterns = find_patterns(reply);
    if (!patterns) {
        error_format(error, "it does not answer ACL GETUSER as Redis does");
        return MARKING_IN_DOUBT;
    }
    /* Before Redis 7 the patterns come in another form, which no proxy reads. */
    if (patterns->type != REDIS_REPLY_STRING)
        return MARKING_UNAVAILABLE;
    *marker = marker_read_patterns(inquiry_text(patterns));
    return MARKING_READ;
}

struct address server_marker_parse_node(const redisReply *reply, const struct address *server)
{
    const redisReply *patterns = find_patterns(reply);
    struct slice text = patterns ? inquiry_text(patterns) : slice_of("");
    slice_take_until(&text, '~');
    struct address node;
    struct error ignored;
    return node_read_neighbour(&node, text, server, &ignored) ? node : (struct address){0};
}
