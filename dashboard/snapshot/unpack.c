#include "dashboard/snapshot/unpack.h"

#include <liblzf/lzf.h>

#include "common/memory.h"

enum {
    FORM_INTEGER_8_BITS = 0xC0,
    FORM_INTEGER_32_BITS = 0xC2,
    FORM_COMPRESSED = 0xC3,
    RUN = 64 * 1024,
    LZF_FARTHEST = 8192, /* that a copy reaches back */
    LZF_LONGEST = 264,   /* that one instruction gives */
    LZF_BEST_RATIO = LZF_LONGEST / 3,
};

static bool bad_compression(struct decoder *decoder)
{
    return decoder_damaged(decoder, "a compressed string does not unpack to its stated size");
}

bool unpack_open(struct decoder *decoder, struct unpack *string)
{
    uint8_t first = 0;
    *string = (struct unpack){.form = UNPACK_PLAIN};
    if (!decoder_byte(decoder, &first))
        return false;
    if (first == FORM_COMPRESSED) {
        string->form = UNPACK_COMPRESSED;
        if (!decoder_length(decoder, &string->stored) || !decoder_length(decoder, &string->left))
            return false;
        return (string->left && string->stored &&
                string->left / LZF_BEST_RATIO <= string->stored) ||
               bad_compression(decoder);
    }
    if (first >= FORM_INTEGER_8_BITS && first <= FORM_INTEGER_32_BITS) {
        char bytes[4] = {0};
        size_t size = (size_t)1 << (first - FORM_INTEGER_8_BITS);
        if (!decoder_copy(decoder, bytes, size))
            return false;
        string->form = UNPACK_INTEGER;
        string->left = decimal_write(&string->digits, number_signed_little(bytes, size)).length;
        return true;
    }
    if (!decoder_finish_length(decoder, first, &string->left))
        return false;
    string->stored = string->left;
    return true;
}

static bool take_stored(struct decoder *decoder, struct unpack *string, uint8_t *byte)
{
    if (string->stored == 0)
        return bad_compression(decoder);
    string->stored--;
    return decoder_byte(decoder, byte);
}

/* Carries out one LZF instruction, at the end of the window. */
static bool expand_step(struct decoder *decoder, struct unpack *string)
{
    char *out = decoder->window + string->filled;
    uint8_t control = 0, extra = 0, low = 0;
    size_t length;
    if (!take_stored(decoder, string, &control))
        return false;
    if (control < 32) {
        length = control + 1U;
        if (length > string->stored || length > string->left)
            return bad_compression(decoder);
        string->stored -= length;
        if (!decoder_copy(decoder, out, length))
            return false;
    } else {
        if ((control >> 5 == 7 && !take_stored(decoder, string, &extra)) ||
            !take_stored(decoder, string, &low))
            return false;
        length = (control >> 5) + extra + 2U;
        size_t distance = ((control & 31U) << 8) + low + 1;
        if (distance > string->filled || length > string->left)
            return bad_compression(decoder);
        const char *from = out - distance;
        for (size_t i = 0; i < length; i++) /* The two may overlap, and then bytes repeat. */
            out[i] = from[i];
    }
    string->filled += length;
    string->left -= length;
    return true;
}

static bool expand(struct decoder *decoder, struct unpack *string, struct slice *run)
{
    if (!decoder->window)
        decoder->window = memory_resize(NULL, LZF_FARTHEST + RUN + LZF_LONGEST, 1);
    /* The library is faster, but needs all of its input and output in memory. */
    size_t at_hand = decoder->intake->end - decoder->intake->next;
    if (string->filled == 0 && string->left <= RUN && string->stored <= at_hand &&
        string->stored <= (size_t)2 * RUN) {
        struct slice stored;
        if (!decoder_take(decoder, string->stored, &stored))
            return false;
        *run = (struct slice){decoder->window, string->left};
        string->left = string->stored = 0;
        return lzf_decompress(stored.data, stored.length, decoder->window, run->length) ==
                   run->length ||
               bad_compression(decoder);
    }
    if (string->filled > LZF_FARTHEST) {
        memmove(decoder->window, decoder->window + string->filled - LZF_FARTHEST, LZF_FARTHEST);
        string->filled = LZF_FARTHEST;
    }
    size_t start = string->filled;
    while (string->left > 0 && string->filled - start < RUN)
        if (!expand_step(decoder, string))
            return false;
    *run = (struct slice){decoder->window + start, string->filled - start};
    return string->left > 0 || string->stored == 0 || bad_compression(decoder);
}

bool unpack_next(struct decoder *decoder, struct unpack *string, struct slice *run)
{
    if (string->form == UNPACK_COMPRESSED)
        return expand(decoder, string, run);
    if (string->form == UNPACK_INTEGER) {
        const char *end = string->digits.text + sizeof(string->digits.text);
        *run = (struct slice){end - string->left, string->left};
        string->left = 0;
        return true;
    }
    if (!decoder_take(decoder, string->left < RUN ? string->left : RUN, run))
        return false;
    string->stored = string->left -= run->length;
    return true;
}

bool unpack_skip(struct decoder *decoder, uint64_t count)
{
    for (struct unpack string; count > 0; count--)
        if (!unpack_open(decoder, &string) || !decoder_skip(decoder, string.stored))
            return false;
    return true;
}

bool unpack_append(struct decoder *decoder, struct stash *stash)
{
    struct unpack string;
    if (!unpack_open(decoder, &string))
        return false;
    for (struct slice run; string.left > 0 && !stash->failed;) {
        if (!unpack_next(decoder, &string, &run))
            return false;
        stash_add(stash, run.data, run.length);
    }
    return !stash->failed;
}

bool unpack_load(struct decoder *decoder, struct stash *stash, struct slice *bytes)
{
    stash_empty(stash);
    return unpack_append(decoder, stash) && stash_view(stash, bytes);
}
