#include "dashboard/snapshot/collection.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "dashboard/snapshot/unpack.h"

enum {
    NODE_BARE = 1,
    NODE_PACKED = 2,
    SCORE_ROOM = 256,
    /* Items of a listpack that a server looks through in about a millisecond. */
    PIECE_SEARCHES = 100000,
};

#define LATEST_FIELD_DEADLINE ((UINT64_C(1) << 48) - 1)

static bool bad_score(struct assembly *assembly)
{
    return decoder_damaged(assembly->decoder, "a score is not a number");
}

static bool add_score(struct assembly *assembly, double score)
{
    if (isnan(score))
        return bad_score(assembly);
    /* Whole numbers are common, and much quicker to spell. Zero may have a sign. */
    if (score != 0 && fabs(score) < 0x1p53 && score == (double)(int64_t)score) {
        assembly_add_number(assembly, (int64_t)score);
        return true;
    }
    char text[32];
    snprintf(text, sizeof(text), "%.17g", score);
    assembly_add_word(assembly, text);
    return true;
}

static bool add_text_score(struct assembly *assembly, struct slice score)
{
    char text[SCORE_ROOM], *end;
    if (score.length == 0 || score.length >= sizeof(text))
        return bad_score(assembly);
    memcpy(text, score.data, score.length);
    text[score.length] = '\0';
    double number = strtod(text, &end);
    return end == text + score.length ? add_score(assembly, number) : bad_score(assembly);
}

static bool read_score(struct assembly *assembly)
{
    struct decoder *decoder = assembly->decoder;
    if (assembly->type->element == ELEMENT_BINARY_SCORE) {
        uint64_t bits;
        double score;
        if (!decoder_little(decoder, sizeof(bits), &bits))
            return false;
        memcpy(&score, &bits, sizeof(score));
        return add_score(assembly, score);
    }
    uint8_t length = 0;
    char text[SCORE_ROOM];
    if (!decoder_byte(decoder, &length))
        return false;
    if (length == VALUE_SCORE_NAN)
        return bad_score(assembly);
    if (length > VALUE_SCORE_NAN)
        return add_score(assembly, length == VALUE_SCORE_INFINITY ? INFINITY : -INFINITY);
    return decoder_copy(decoder, text, length) &&
           add_text_score(assembly, (struct slice){text, length});
}

/* Follows the element that sets the field. */
static bool add_field_deadline(struct assembly *assembly, struct slice field, uint64_t deadline_ms)
{
    if (deadline_ms > LATEST_FIELD_DEADLINE)
        return decoder_damaged(assembly->decoder, "a field's deadline is out of range");
    if (assembly->options->version < assembly->type->version)
        return decoder_refuse(
            assembly->decoder,
            "the hash has fields with deadlines, which the receiving server "
            "cannot keep; upgrade that to Redis 7.4, or remove them with HPERSIST");
    if (!assembly_close_batch(assembly))
        return false;
    assembly_open(assembly, "HPEXPIREAT");
    assembly_add_number(assembly, (int64_t)deadline_ms);
    assembly_add_word(assembly, "FIELDS");
    assembly_add_word(assembly, "1");
    assembly_add(assembly, field);
    return assembly_close(assembly);
}

static bool read_dated_field(struct assembly *assembly, uint64_t earliest_ms)
{
    uint64_t later; /* than the millisecond before the earliest; 0 for no deadline */
    struct slice field;
    if (!decoder_length(assembly->decoder, &later) ||
        !unpack_load(assembly->decoder, &assembly->member, &field))
        return false;
    assembly_add(assembly, field);
    return assembly_add_string(assembly) &&
           assembly_close_element(assembly, ASSEMBLY_PIECE_ELEMENTS) &&
           (later == 0 || add_field_deadline(assembly, field, earliest_ms + later - 1));
}

static bool read_element(struct assembly *assembly, uint64_t earliest_ms)
{
    struct slice member;
    assembly_open_element(assembly);
    switch (assembly->type->element) {
    case ELEMENT_DATED_FIELD:
        return read_dated_field(assembly, earliest_ms);
    case ELEMENT_TEXT_SCORE:
    case ELEMENT_BINARY_SCORE:
        if (!unpack_load(assembly->decoder, &assembly->member, &member) || !read_score(assembly))
            return false;
        assembly_add(assembly, member);
        break;
    default:
        if (!assembly_add_string(assembly) ||
            (assembly->type->element == ELEMENT_FIELD && !assembly_add_string(assembly)))
            return false;
    }
    return assembly_close_element(assembly, ASSEMBLY_PIECE_ELEMENTS);
}

/* A receiver with the sender's limits keeps the value packed too, and then looks through all of it
 * for each element that is added. Lists and intsets need no such search. */
static size_t piece_elements(const struct assembly *assembly, const struct packed *packed)
{
    if (assembly->type->layout != LAYOUT_PACKED || packed->format == PACKED_INTSET)
        return ASSEMBLY_PIECE_ELEMENTS;
    size_t most = PIECE_SEARCHES / (packed->taken + 1);
    return most < ASSEMBLY_PIECE_ELEMENTS ? most : ASSEMBLY_PIECE_ELEMENTS;
}

static bool take_packed_element(struct assembly *assembly, struct packed *packed)
{
    enum value_element element = assembly->type->element;
    struct packed_item first, second = {0};
    int64_t deadline_ms = 0;
    if (!packed_next(packed, &first) ||
        (element != ELEMENT_SINGLE && !packed_next(packed, &second)) ||
        (element == ELEMENT_DATED_FIELD && !packed_next_number(packed, &deadline_ms)))
        return decoder_damaged(assembly->decoder, packed_complaint(packed->format));
    struct decimal digits;
    struct slice name = packed_text(&first, &digits);
    assembly_open_element(assembly);
    if (element == ELEMENT_TEXT_SCORE && !second.text.data)
        assembly_add_number(assembly, second.number);
    else if (element == ELEMENT_TEXT_SCORE && !add_text_score(assembly, second.text))
        return false;
    assembly_add(assembly, name);
    if (element == ELEMENT_FIELD || element == ELEMENT_DATED_FIELD)
        assembly_add_item(assembly, &second);
    return assembly_close_element(assembly, piece_elements(assembly, packed)) &&
           (deadline_ms == 0 || add_field_deadline(assembly, name, deadline_ms));
}

static bool read_packed(struct assembly *assembly)
{
    enum packed_format format = assembly->type->format;
    struct slice bytes;
    struct packed packed;
    if (!unpack_load(assembly->decoder, &assembly->node, &bytes))
        return false;
    if (!packed_open(&packed, format, bytes))
        return decoder_damaged(assembly->decoder, packed_complaint(format));
    while (packed_has_more(&packed)) {
        const char *start = packed.next;
        if (!take_packed_element(assembly, &packed))
            return false;
        stash_visit(&assembly->node, packed.next - start);
    }
    return packed_close(&packed) || decoder_damaged(assembly->decoder, packed_complaint(format));
}

static bool read_node(struct assembly *assembly)
{
    uint64_t tag = NODE_PACKED;
    if (assembly->type->layout == LAYOUT_TAGGED_NODES && !decoder_length(assembly->decoder, &tag))
        return false;
    if (tag == NODE_BARE)
        return read_element(assembly, 0);
    if (tag == NODE_PACKED)
        return read_packed(assembly);
    return decoder_damaged(assembly->decoder, "a list has a node of an unknown kind");
}

bool collection_read(struct assembly *assembly)
{
    const struct value_type *type = assembly->type;
    uint64_t earliest_ms = 0, count;
    if (type->element == ELEMENT_DATED_FIELD &&
        !decoder_little(assembly->decoder, VALUE_TIME_SIZE, &earliest_ms))
        return false;
    if (type->layout == LAYOUT_PACKED)
        return read_packed(assembly);
    if (!decoder_length(assembly->decoder, &count))
        return false;
    for (; count > 0; count--)
        if (!(type->layout == LAYOUT_COUNTED ? read_element(assembly, earliest_ms)
                                             : read_node(assembly)))
            return false;
    return true;
}
