#include "server/keys/survey.h"

#include <limits.h>

void survey_ask_page(struct line *line, uint64_t cursor, line_callback *callback, void *context)
{
    struct decimal room;
    LINE_ASK(line, callback, context, slice_of("SCAN"), decimal_write(&room, (int64_t)cursor),
             slice_of("COUNT"), slice_of("1000"));
}

bool survey_read_page(struct reply reply, uint64_t *cursor, struct reply *names)
{
    /* A cursor is less than the size of the server's table. */
    int64_t next;
    *names = reply_at(reply.elements, 1);
    if (names->type != '*' || !slice_to_integer(reply_at(reply.elements, 0).text, &next))
        return false;
    *cursor = next;
    return true;
}

int survey_next_database(struct slice info, int after)
{
    while (info.length > 0) {
        struct slice row = slice_take_until(&info, '\n');
        struct slice name = slice_take_until(&row, ':');
        int64_t database;
        if (slice_begins_with(name, slice_of("db")) &&
            slice_to_integer((struct slice){name.data + 2, name.length - 2}, &database) &&
            database > after && database <= INT_MAX)
            return (int)database;
    }
    return -1;
}
