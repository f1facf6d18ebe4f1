#include "common/resp/reply.h"

#include "common/resp/reply_framer.h"

#define LINE_END_SIZE (sizeof("\r\n") - 1)

static void read_sized(struct reply *reply, struct slice body)
{
    if (reply->number < 0) {
        *reply = (struct reply){.type = '_', .wire = reply->wire};
    } else if (strchr("$!=", reply->type)) {
        reply->text = (struct slice){body.data, reply->number};
    } else {
        reply->text.length = 0;
        reply->elements = body;
        reply->number *= reply->type == '%' ? 2 : 1;
    }
}

bool reply_next(struct slice *bytes, struct reply *reply)
{
    *reply = (struct reply){0};
    size_t size;
    if (reply_frame(&(struct reply_framer){0}, *bytes, &size) != REPLY_COMPLETE)
        return false;
    const char *start = bytes->data;
    const char *line_end = memmem(start, size, "\r\n", LINE_END_SIZE);
    if (!line_end)
        return false;
    *bytes = (struct slice){start + size, bytes->length - size};
    *reply = (struct reply){
        .type = start[0], .text = {start + 1, line_end - start - 1}, .wire = {start, size}};
    const char *body = line_end + LINE_END_SIZE;
    if (strchr(":$!=*~>%", reply->type) && slice_to_integer(reply->text, &reply->number) &&
        reply->type != ':')
        read_sized(reply, (struct slice){body, bytes->data - body});
    return true;
}

struct reply reply_at(struct slice bytes, size_t index)
{
    struct reply reply;
    while (reply_next(&bytes, &reply) && index > 0)
        index--;
    return reply;
}

struct reply reply_field(struct reply map, const char *name)
{
    struct reply key, value;
    while (reply_next(&map.elements, &key) && reply_next(&map.elements, &value))
        if (slice_equal(key.text, slice_of(name)))
            return value;
    return (struct reply){0};
}
