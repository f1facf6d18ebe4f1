#include "proxy/relay/trailer.h"

#include <sys/param.h>

#define ERROR_LIMIT (1 * MIB)
#define BUSY "\n-BUSY "

/* As a RESP string, which is the same in the request and in its reply. */
static void spell_word(char *word, uint64_t value)
{
    char *next = stpcpy(word, "$16\r\n");
    for (int digit = 0; digit < 16; digit++, value >>= 4)
        *next++ = "0123456789abcdef"[value & 15];
    stpcpy(next, "\r\n");
}

void trailer_encode(struct buffer_pool *pool, struct rope *rope, const struct trailer *trailer,
                    uint64_t number)
{
    char word[sizeof(trailer->word)];
    spell_word(word, trailer->secret + number);
    rope_copy(pool, rope, slice_of(TRAILER_COMMAND));
    rope_copy(pool, rope, slice_of(word));
}

void trailer_expect(struct trailer *trailer, enum trailer_state state, uint64_t number)
{
    trailer->state = state;
    spell_word(trailer->word, trailer->secret + number);
}

void trailer_reset(struct buffer_pool *pool, struct trailer *trailer)
{
    rope_clear(pool, &trailer->error);
    *trailer = (struct trailer){.secret = trailer->secret};
}

/* Returns whether the pattern has now been seen. Its first byte must not recur in it. */
static bool match(const char *pattern, size_t *matched, char byte)
{
    *matched = byte == pattern[*matched] ? *matched + 1 : byte == pattern[0];
    return pattern[*matched] == '\0';
}

/* Returns false if what came before the word is too short to be an error. */
static bool pass_on_error(struct buffer_pool *pool, struct trailer *trailer, struct rope *reply)
{
    size_t with_ending = trailer->seen - strlen(trailer->word);
    if (with_ending < strlen("-\r\n"))
        return false;
    size_t length = with_ending - strlen("\r\n");
    rope_move(pool, reply, &trailer->error, MIN(length, trailer->error.length));
    rope_copy(pool, reply, slice_of("\r\n"));
    return true;
}

enum reply_status trailer_read(struct buffer_pool *pool, struct trailer *trailer,
                               struct slice bytes, size_t *used, struct rope *reply)
{
    bool in_error = trailer->state == TRAILER_AFTER_ERROR;
    for (*used = 0; *used < bytes.length;) {
        char byte = bytes.data[(*used)++];
        if (in_error ? match(BUSY, &trailer->busy_matched, byte)
                     : byte != trailer->word[trailer->word_matched])
            return REPLY_MALFORMED;
        if (in_error && trailer->seen++ < ERROR_LIMIT)
            rope_copy(pool, &trailer->error,
                      (struct slice){byte == '\r' || byte == '\n' ? " " : &byte, 1});
        if (match(trailer->word, &trailer->word_matched, byte)) {
            bool is_sound = !in_error || pass_on_error(pool, trailer, reply);
            trailer_reset(pool, trailer);
            return is_sound ? REPLY_COMPLETE : REPLY_MALFORMED;
        }
    }
    return REPLY_PARTIAL;
}
