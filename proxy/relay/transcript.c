#include "proxy/relay/transcript.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/clock.h"
#include "common/net/socket.h"

void transcript_begin(struct transcript *transcript, const struct client *client, int database,
                      const struct command *command, const struct call *call)
{
    int64_t now_us = clock_read_us(CLOCK_REALTIME);
    transcript->command = command;
    transcript->call = call;
    snprintf(transcript->heading, sizeof(transcript->heading), "+%" PRId64 ".%06" PRId64 " [%d %s]",
             now_us / 1000000, now_us % 1000000, database,
             socket_peer(client->connection.socket).text);
}

/* Unlike Redis, this hides the credentials of a malformed call too. */
static bool is_secret(const struct transcript *transcript, size_t index)
{
    const struct slice *arguments = transcript->call->arguments;
    if (index == 0 || !(transcript->command->flags & COMMAND_NO_AUTH))
        return false;
    if (!command_is(transcript->command, "hello"))
        return command_is(transcript->command, "auth");
    return slice_is_word(arguments[index - 1], "auth") ||
           (index > 1 && slice_is_word(arguments[index - 2], "auth"));
}

/* Returns how many bytes of `out` it has filled. */
static size_t escape(unsigned char byte, char out[static 4])
{
    static const char letters[] = {['\a'] = 'a', ['\b'] = 'b', ['\t'] = 't', ['\n'] = 'n',
                                   ['\r'] = 'r', ['"'] = '"',  ['\\'] = '\\'};
    static const char digits[] = "0123456789abcdef";
    out[0] = '\\';
    if (byte < sizeof(letters) && letters[byte]) {
        out[1] = letters[byte];
        return 2;
    }
    if (byte >= ' ' && byte <= '~') {
        out[0] = (char)byte;
        return 1;
    }
    out[1] = 'x';
    out[2] = digits[byte >> 4];
    out[3] = digits[byte & 15];
    return 4;
}

static size_t put(char *out, size_t length, struct slice bytes)
{
    if (out)
        memcpy(out + length, bytes.data, bytes.length);
    return length + bytes.length;
}

size_t transcript_write(const struct transcript *transcript, char *out)
{
    size_t length = put(out, 0, slice_of(transcript->heading));
    for (size_t index = 0; index < transcript->call->count; index++) {
        struct slice argument = is_secret(transcript, index) ? slice_of("(redacted)")
                                                             : transcript->call->arguments[index];
        length = put(out, length, slice_of(" \""));
        for (size_t at = 0; at < argument.length; at++) {
            char escaped[4];
            length = put(out, length, (struct slice){escaped, escape(argument.data[at], escaped)});
        }
        length = put(out, length, slice_of("\""));
    }
    return put(out, length, slice_of("\r\n"));
}
