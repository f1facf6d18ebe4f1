/* For tests of the snapshot reader: reads bytes in memory, and writes down what the sink is given.
 */
#pragma once

#include <inttypes.h>

#include "common/words.h"
#include "dashboard/snapshot/crc64.h"
#include "dashboard/snapshot/numbers.h"
#include "dashboard/snapshot/snapshot.h"
#include "tests/unit/scratch.h"

#define NO_CHECKSUM "\xFF\0\0\0\0\0\0\0\0"
#define SNAPSHOT(records) BYTES("REDIS0012" records NO_CHECKSUM)

struct rig {
    /* To be set by a test. */
    struct snapshot_options options;
    bool wants_nothing;
    size_t step;          /* bytes in a refill; 0 for all */
    const char *fails_at; /* the first word of the line after which the sink fails */
    /* Results. */
    char *transcript;
    size_t transcript_length, left_unread;
    struct error error;
    /* Its own. */
    struct intake intake;
    struct slice rest;
    char *at_hand; /* a copy, so that a sanitizer sees any use beyond it or after it */
    FILE *lines;
};

static inline bool rig_refill(struct intake *intake, struct error *error)
{
    struct rig *rig = CONTAINER_OF(intake, struct rig, intake);
    if (rig->rest.length == 0)
        return error_set(error, "no more");
    size_t length = rig->step && rig->step < rig->rest.length ? rig->step : rig->rest.length;
    free(rig->at_hand);
    rig->at_hand = memcpy(memory_new(length, 1), rig->rest.data, length);
    rig->rest = (struct slice){rig->rest.data + length, rig->rest.length - length};
    intake->next = rig->at_hand;
    intake->end = rig->at_hand + length;
    return true;
}

static inline bool rig_piece(void *context, const struct slice *words, size_t count,
                             struct error *error)
{
    struct rig *rig = context;
    for (size_t i = 0; i < count; i++) {
        char *quoted = words_quote(words[i]);
        fprintf(rig->lines, "%s%c", quoted, i + 1 < count ? ' ' : '\n');
        free(quoted);
    }
    return !rig->fails_at || !slice_is_word(words[0], rig->fails_at) ||
           error_set(error, "the sink failed");
}

static inline bool rig_wants(void *context, const struct snapshot_key *key)
{
    struct rig *rig = context;
    if (key->database || key->deadline_ms != SNAPSHOT_NONE || key->idle_s != SNAPSHOT_NONE ||
        key->frequency != SNAPSHOT_NONE)
        fprintf(rig->lines,
                "database %d deadline %" PRId64 " idle %" PRId64 " frequency %" PRId64 "\n",
                key->database, key->deadline_ms, key->idle_s, key->frequency);
    return !rig->wants_nothing;
}

static inline bool rig_whole(void *context, const struct snapshot_key *key, struct slice payload,
                             size_t weight, struct error *error)
{
    struct slice summed = {payload.data, payload.length - 8};
    assert_int_equal(number_little(payload.data + summed.length, 8), crc64_add(0, summed));
    assert_true(weight > payload.length);
    return rig_piece(context, (struct slice[]){slice_of("whole"), key->name, summed}, 3, error);
}

static inline bool rig_begin(void *context, const struct snapshot_key *key, struct slice *name,
                             struct error *error)
{
    *name = slice_of("T");
    return rig_piece(context, (struct slice[]){slice_of("begin"), key->name}, 2, error);
}

static inline bool rig_end(void *context, const struct snapshot_key *key, struct error *error)
{
    return rig_piece(context, (struct slice[]){slice_of("end"), key->name}, 2, error);
}

static inline bool rig_function(void *context, struct slice code, struct error *error)
{
    return rig_piece(context, (struct slice[]){slice_of("function"), code}, 2, error);
}

static inline void rig_auxiliary(void *context, struct slice name, struct slice value)
{
    struct error ignored;
    rig_piece(context, (struct slice[]){slice_of("auxiliary"), name, value}, 3, &ignored);
}

/* The caller frees the last transcript. */
static inline bool rig_read(struct rig *rig, struct slice snapshot)
{
    const char *directory = getenv("TMPDIR");
    rig->options.spool_directory = directory ? directory : "/tmp";
    rig->intake = (struct intake){.refill = rig_refill};
    rig->rest = snapshot;
    rig->at_hand = NULL;
    rig->error.text[0] = '\0';
    free(rig->transcript);
    rig->lines = memory_require(open_memstream(&rig->transcript, &rig->transcript_length));
    struct snapshot_sink sink = {.wants = rig_wants,
                                 .whole = rig_whole,
                                 .begin = rig_begin,
                                 .piece = rig_piece,
                                 .end = rig_end,
                                 .function = rig_function,
                                 .auxiliary = rig_auxiliary,
                                 .context = rig};
    bool read = snapshot_read(&rig->intake, &rig->options, &sink, &rig->error);
    rig->left_unread = rig->rest.length + (rig->intake.end - rig->intake.next);
    fclose(rig->lines);
    free(rig->at_hand);
    return read;
}
