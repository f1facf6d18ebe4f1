#include "dashboard/transfer/stream.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/memory.h"
#include "dashboard/transfer/temporary.h"

#define TEXT_SIZE MIB
#define ARGUMENT_LIMIT (4 * MIB)

bool stream_read_line(struct intake *intake, char *line, size_t size, struct error *error)
{
    for (size_t length = 0; length < size;) {
        if (intake->next == intake->end && !intake->refill(intake, error))
            return false;
        char byte = *intake->next++;
        if (byte == '\n' && length > 0) {
            line[length] = '\0';
            return true;
        }
        if (byte != '\n' && byte != '\r')
            line[length++] = byte;
    }
    return error_set(error, "the source does not speak Redis's replication protocol");
}

static bool read_header(struct intake *intake, char type, size_t *number, struct error *error)
{
    char line[24];
    int64_t value;
    if (!stream_read_line(intake, line, sizeof(line), error))
        return false;
    if (line[0] != type || !slice_to_integer(slice_of(line + 1), &value) || value < 0)
        return error_set(error, "the replication stream holds something that is not a command");
    *number = value;
    return true;
}

static bool keep(struct stream *stream, struct slice bytes, const char *directory,
                 struct error *error)
{
    if (!stream->is_spilled && stream->length + bytes.length > TEXT_SIZE) {
        stream->file = temporary_open(directory, error);
        stream->is_spilled = stream->file >= 0;
        if (!stream->is_spilled ||
            !temporary_write(stream->file, 0, (struct slice){stream->text, stream->length}, error))
            return false;
    }
    if (!stream->is_spilled)
        memcpy(stream->text + stream->length, bytes.data, bytes.length);
    else if (!temporary_write(stream->file, stream->length, bytes, error))
        return false;
    stream->length += bytes.length;
    return true;
}

static bool read_argument(struct stream *stream, struct intake *intake, const char *directory,
                          struct error *error)
{
    size_t length;
    if (!read_header(intake, '$', &length, error))
        return false;
    if (stream->count == stream->capacity) {
        stream->capacity = 2 * stream->capacity + 16;
        stream->arguments =
            memory_resize(stream->arguments, stream->capacity, sizeof(struct slice));
    }
    stream->arguments[stream->count++].length = length;
    struct slice bytes;
    for (size_t left = length; left > 0; left -= bytes.length)
        if (!intake_take(intake, left, &bytes, error) || !keep(stream, bytes, directory, error))
            return false;
    for (size_t left = sizeof("\r\n") - 1; left > 0; left -= bytes.length)
        if (!intake_take(intake, left, &bytes, error))
            return false;
    return true;
}

static void forget_command(struct stream *stream)
{
    if (stream->mapping)
        munmap(stream->mapping, stream->length);
    if (stream->is_spilled)
        close(stream->file);
    stream->mapping = NULL;
    stream->is_spilled = false;
    stream->count = stream->length = 0;
}

bool stream_read(struct stream *stream, struct intake *intake, const char *directory,
                 struct error *error)
{
    forget_command(stream);
    if (!stream->text)
        stream->text = memory_resize(NULL, TEXT_SIZE, 1);
    size_t count;
    if (!read_header(intake, '*', &count, error))
        return false;
    if (count == 0 || count > ARGUMENT_LIMIT)
        return error_set(error,
                         "the replication stream has a command of %zu arguments; the limit is %zu",
                         count, ARGUMENT_LIMIT);
    while (stream->count < count)
        if (!read_argument(stream, intake, directory, error))
            return false;

    const char *bytes = stream->text;
    if (stream->is_spilled) {
        void *mapping = mmap(NULL, stream->length, PROT_READ, MAP_SHARED, stream->file, 0);
        if (mapping == MAP_FAILED)
            return error_set(error, "cannot map a temporary file: %s", strerror(errno));
        bytes = stream->mapping = mapping;
    }
    for (size_t i = 0; i < count; bytes += stream->arguments[i++].length)
        stream->arguments[i].data = bytes;
    return true;
}

void stream_clear(struct stream *stream)
{
    forget_command(stream);
    free(stream->arguments);
    free(stream->text);
    *stream = (struct stream){0};
}
