#include "dashboard/snapshot/passing.h"

#include "dashboard/snapshot/unpack.h"

enum module_tag {
    MODULE_END,
    MODULE_SIGNED,
    MODULE_UNSIGNED,
    MODULE_FLOAT,
    MODULE_DOUBLE,
    MODULE_STRING,
};

typedef bool pass_function(struct decoder *decoder, const struct value_type *type);

/* A count, and so many of something. Each takes a byte at least, so a false count ends with the
 * input. */
static bool pass_each(struct decoder *decoder, const struct value_type *type, pass_function *pass)
{
    uint64_t count;
    if (!decoder_length(decoder, &count))
        return false;
    for (; count > 0; count--)
        if (!pass(decoder, type))
            return false;
    return true;
}

static bool pass_element(struct decoder *decoder, const struct value_type *type)
{
    uint8_t length = 0;
    switch (type->element) {
    case ELEMENT_FIELD:
        return unpack_skip(decoder, 2);
    case ELEMENT_DATED_FIELD:
        return decoder_skip_lengths(decoder, 1) && unpack_skip(decoder, 2);
    case ELEMENT_TEXT_SCORE:
        return unpack_skip(decoder, 1) && decoder_byte(decoder, &length) &&
               decoder_skip(decoder, length < VALUE_SCORE_NAN ? length : 0);
    case ELEMENT_BINARY_SCORE:
        return unpack_skip(decoder, 1) && decoder_skip(decoder, sizeof(double));
    default:
        return unpack_skip(decoder, 1);
    }
}

static bool pass_node(struct decoder *decoder, const struct value_type *type)
{
    return decoder_skip_lengths(decoder, type->layout == LAYOUT_TAGGED_NODES) &&
           unpack_skip(decoder, type->layout == LAYOUT_STREAM ? 2 : 1);
}

static bool pass_id(struct decoder *decoder, const struct value_type *type)
{
    (void)type;
    return decoder_skip(decoder, VALUE_STREAM_ID_SIZE);
}

static bool pass_pending(struct decoder *decoder, const struct value_type *type)
{
    return pass_id(decoder, type) && decoder_skip(decoder, VALUE_TIME_SIZE) &&
           decoder_skip_lengths(decoder, 1);
}

static bool pass_consumer(struct decoder *decoder, const struct value_type *type)
{
    size_t times = type->version >= VALUE_STREAM_ACTIVITY_VERSION ? 2 : 1;
    return unpack_skip(decoder, 1) && decoder_skip(decoder, times * VALUE_TIME_SIZE) &&
           pass_each(decoder, type, pass_id);
}

static bool pass_group(struct decoder *decoder, const struct value_type *type)
{
    return unpack_skip(decoder, 1) &&
           decoder_skip_lengths(decoder, type->version >= VALUE_STREAM_COUNTERS_VERSION ? 3 : 2) &&
           pass_each(decoder, type, pass_pending) && pass_each(decoder, type, pass_consumer);
}

static bool pass_stream(struct decoder *decoder, const struct value_type *type)
{
    return pass_each(decoder, type, pass_node) &&
           decoder_skip_lengths(decoder, type->version >= VALUE_STREAM_COUNTERS_VERSION ? 8 : 3) &&
           pass_each(decoder, type, pass_group);
}

bool passing_module_items(struct decoder *decoder)
{
    for (uint64_t tag; decoder_length(decoder, &tag);) {
        bool passed;
        if (tag == MODULE_END)
            return true;
        if (tag == MODULE_SIGNED || tag == MODULE_UNSIGNED)
            passed = decoder_skip_lengths(decoder, 1);
        else if (tag == MODULE_FLOAT || tag == MODULE_DOUBLE)
            passed = decoder_skip(decoder, tag == MODULE_FLOAT ? sizeof(float) : sizeof(double));
        else if (tag == MODULE_STRING)
            passed = unpack_skip(decoder, 1);
        else
            passed = decoder_damaged(decoder, "a module's data has an unknown tag");
        if (!passed)
            break;
    }
    return false;
}

bool passing_value(struct decoder *decoder, const struct value_type *type)
{
    if (type->element == ELEMENT_DATED_FIELD && !decoder_skip(decoder, VALUE_TIME_SIZE))
        return false;
    switch (type->layout) {
    case LAYOUT_COUNTED:
        return pass_each(decoder, type, pass_element);
    case LAYOUT_NODES:
    case LAYOUT_TAGGED_NODES:
        return pass_each(decoder, type, pass_node);
    case LAYOUT_STREAM:
        return pass_stream(decoder, type);
    case LAYOUT_MODULE:
        return decoder_skip_lengths(decoder, 1) && passing_module_items(decoder);
    default:
        return unpack_skip(decoder, 1);
    }
}
