#include "proxy/relay/sieve.h"

#include <sys/param.h>

void sieve_begin(struct sieve *sieve, uint32_t further)
{
    sieve->successes = 0;
    sieve->error_length = 0;
    sieve->further = further;
    sieve->in_reply = false;
}

static void note(struct sieve *sieve, struct slice piece)
{
    size_t length = MIN(piece.length, sizeof(sieve->error) - sieve->error_length);
    memcpy(sieve->error + sieve->error_length, piece.data, length);
    sieve->error_length += length;
}

enum reply_status sieve_frame(struct sieve *sieve, struct reply_framer *framer, struct slice bytes,
                              size_t *used)
{
    for (*used = 0; *used < bytes.length; sieve->further--) {
        struct slice piece = {bytes.data + *used, bytes.length - *used};
        if (!sieve->in_reply) {
            sieve->ends_in_error = piece.data[0] == '-';
            sieve->is_noting = sieve->ends_in_error && sieve->error_length == 0;
            sieve->successes += !sieve->ends_in_error;
            framer->further = 0;
        }
        enum reply_status status = reply_frame(framer, piece, &piece.length);
        if (status == REPLY_MALFORMED)
            return status;
        if (sieve->is_noting)
            note(sieve, piece);
        *used += piece.length;
        sieve->in_reply = status == REPLY_PARTIAL;
        if (sieve->in_reply || sieve->further == 0)
            return status;
    }
    return REPLY_PARTIAL;
}

void sieve_take_error(struct sieve *sieve, const struct rope *error)
{
    sieve_begin(sieve, 0);
    sieve->ends_in_error = true;
    sieve->error_length = rope_peek(error, sieve->error, sizeof(sieve->error));
}

struct slice sieve_error(const struct sieve *sieve)
{
    struct slice line = {sieve->error, sieve->error_length};
    slice_take_until(&line, '-');
    return slice_take_until(&line, '\r');
}
