#include "proxy/relay/abdication.h"

static bool has_line(struct reply answer, const char *line)
{
    return answer.text.length > 0 &&
           memmem(answer.text.data, answer.text.length, line, strlen(line)) != NULL;
}

/* A replica that goes on under a new master keeps its former history as the second. A full sync
 * clears that. */
enum abdication abdication_read(struct reply answer)
{
    if (!has_line(answer, "\nmaster_link_status:up\r") ||
        !has_line(answer, "\nsecond_repl_offset:"))
        return ABDICATION_UNSURE;
    return has_line(answer, "\nsecond_repl_offset:-1\r") ? ABDICATION_UNDONE : ABDICATION_KEPT;
}

bool abdication_explains(struct slice error)
{
    return slice_begins_with(error, slice_of("UNBLOCKED force unblock")) ||
           slice_begins_with(error, slice_of("ERR WAIT cannot be used with replica"));
}
