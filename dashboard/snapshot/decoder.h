/* Takes a snapshot's bytes, numbers and lengths from an intake. It keeps the offset and the
 * checksum, can record what passes, and words the errors. Whatever fails has filled `error`. */
#pragma once

#include "dashboard/snapshot/snapshot.h"
#include "dashboard/snapshot/stash.h"

struct decoder {
    struct intake *intake;
    struct error *error;
    const struct snapshot_key *key; /* whose value is being read, or NULL */
    /* Bytes are summed and recorded in runs. These two cover all before `unsettled`. */
    const char *unsettled;
    uint64_t offset, checksum;
    bool is_recording; /* ends by itself where the record would pass `most_recorded` */
    size_t most_recorded;
    struct stash record;
    uint64_t record_checksum;
    char *window; /* for unpack.c */
};

void decoder_init(struct decoder *decoder, struct intake *intake, const char *spool_directory,
                  struct error *error);
void decoder_destroy(struct decoder *decoder);

/* Brings `offset`, `checksum` and the record up to what has been taken. */
void decoder_settle(struct decoder *decoder);

/* Begins a new record, of `type` and the bytes that follow. */
void decoder_record(struct decoder *decoder, uint8_t type, size_t most);

/* Takes from 1 to `most` bytes, which are valid until more are taken. */
bool decoder_take(struct decoder *decoder, uint64_t most, struct slice *bytes);

bool decoder_copy(struct decoder *decoder, char *bytes, size_t length);
bool decoder_skip(struct decoder *decoder, uint64_t length);
bool decoder_little(struct decoder *decoder, size_t size, uint64_t *number);

static inline bool decoder_byte(struct decoder *decoder, uint8_t *byte)
{
    struct intake *intake = decoder->intake;
    if (intake->next == intake->end)
        return decoder_copy(decoder, (char *)byte, 1);
    *byte = (uint8_t)*intake->next++;
    return true;
}

bool decoder_length(struct decoder *decoder, uint64_t *length);

/* The same, for a length whose first byte has been taken. */
bool decoder_finish_length(struct decoder *decoder, uint8_t first, uint64_t *length);

bool decoder_skip_lengths(struct decoder *decoder, int count);

/* Reports that `what` was found by `offset`, naming the key if there is one. */
void decoder_report_damage(struct decoder *decoder, uint64_t offset, const char *what);

/* Reports something sound that cannot be taken. The text follows the key's name. */
__attribute__((format(printf, 2, 3))) void decoder_report_refusal(struct decoder *decoder,
                                                                  const char *format, ...);

/* These two are false, as error_set() is. */
static inline bool decoder_damaged(struct decoder *decoder, const char *what)
{
    decoder_settle(decoder);
    decoder_report_damage(decoder, decoder->offset, what);
    return false;
}

#define decoder_refuse(decoder, ...)                                                               \
    (decoder_report_refusal((decoder), __VA_ARGS__), error_failed())
