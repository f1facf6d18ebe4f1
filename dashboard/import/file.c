/* Imports a snapshot file in two passes, of which the first writes nothing. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/memory.h"
#include "dashboard/import/placer.h"

#define CHUNK_SIZE (256 * KIB)
#define LOAD_IT "load that into a redis-server, and import from there"

enum {
    END_MARK_LENGTH = 40
};

struct file {
    struct intake intake;
    int descriptor;
    off_t offset, size;
    char chunk[CHUNK_SIZE];
};

/* The first pass. */
struct survey {
    struct landing *landing;
    const struct snapshot_key *key; /* the big one that is being read; NULL if it has expired */
    bool is_log_base;
};

static bool refill(struct intake *intake, struct error *error)
{
    struct file *file = CONTAINER_OF(intake, struct file, intake);
    ssize_t length = pread(file->descriptor, file->chunk, sizeof(file->chunk), file->offset);
    if (length < 0)
        return error_set(error, "%s", strerror(errno));
    if (length == 0)
        return error_set(error, "the file ends too early; copy or save it again");
    file->offset += length;
    intake->next = file->chunk;
    intake->end = file->chunk + length;
    return true;
}

static bool open_file(struct file *file, const char *path, struct error *error)
{
    /* Opening a named pipe would otherwise wait for its writer. */
    file->descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    struct stat facts;
    if (file->descriptor < 0 || fstat(file->descriptor, &facts) != 0)
        return error_set(error, "%s%s", strerror(errno),
                         errno == ENOENT && strchr(path, ':')
                             ? "; a server is written as redis://HOST:PORT"
                             : "");
    if (S_ISDIR(facts.st_mode))
        return error_set(error, "it is a directory; name the snapshot in it, such as dump.rdb");
    if (!S_ISREG(facts.st_mode))
        return error_set(error, "it must be read twice, and is not a regular file; save it to one");
    file->size = facts.st_size;
    return file->size > 0 || error_set(error, "it is empty; copy or save it again");
}

/* Whether the rest is the mark that ends a diskless transfer. redis-cli --rdb cannot cut that off
 * when it writes to its standard output. */
static bool is_end_mark(const struct file *file, off_t offset)
{
    char mark[END_MARK_LENGTH + 1] = {0};
    return file->size - offset == END_MARK_LENGTH &&
           pread(file->descriptor, mark, END_MARK_LENGTH, offset) == END_MARK_LENGTH &&
           strspn(mark, "0123456789abcdef") == END_MARK_LENGTH;
}

static bool read_file(struct file *file, const struct landing *landing,
                      const struct snapshot_sink *sink, struct error *error)
{
    file->intake = (struct intake){.refill = refill};
    file->offset = 0;
    struct snapshot_options options = placer_options(landing);
    if (!snapshot_read(&file->intake, &options, sink, error))
        return false;
    off_t end = file->offset - (file->intake.end - file->intake.next);
    return end >= file->size || is_end_mark(file, end) ||
           error_set(error,
                     "it goes on after the snapshot ends at byte %lld, so it is damaged or is an "
                     "append-only file; " LOAD_IT,
                     (long long)end);
}

static bool survey_wants(void *context, const struct snapshot_key *key)
{
    (void)key;
    ((struct survey *)context)->landing->tally->keys_expected++;
    return true;
}

static bool survey_begin(void *context, const struct snapshot_key *key, struct slice *name,
                         struct error *error)
{
    struct survey *survey = context;
    *name = key->name;
    survey->key = placer_has_expired(survey->landing, key) ? NULL : key;
    return !survey->key || placer_check(survey->landing, key, error);
}

/* The landing is not tended, as a new map would forget what is expected. */
static bool weigh(struct survey *survey, size_t weight, struct error *error)
{
    if (survey->key)
        headroom_expect(&survey->landing->headroom, placer_key(survey->key), weight);
    return landing_report(survey->landing, error);
}

static bool survey_whole(void *context, const struct snapshot_key *key, struct slice payload,
                         size_t weight, struct error *error)
{
    return survey_begin(context, key, &payload, error) && weigh(context, weight, error);
}

static bool survey_piece(void *context, const struct slice *arguments, size_t count,
                         struct error *error)
{
    size_t weight = 0;
    for (size_t i = 2; i < count; i++)
        weight += arguments[i].length;
    return weigh(context, weight, error);
}

static bool survey_end(void *context, const struct snapshot_key *key, struct error *error)
{
    return weigh(context, PLACER_KEY_OVERHEAD + key->name.length, error);
}

static void survey_auxiliary(void *context, struct slice name, struct slice value)
{
    ((struct survey *)context)->is_log_base |=
        slice_is_word(name, "aof-base") && slice_is_word(value, "1");
}

static bool check(struct file *file, struct landing *landing, struct error *error)
{
    struct survey survey = {.landing = landing};
    struct snapshot_sink sink = {.wants = survey_wants,
                                 .whole = survey_whole,
                                 .begin = survey_begin,
                                 .piece = survey_piece,
                                 .end = survey_end,
                                 .auxiliary = survey_auxiliary,
                                 .context = &survey};
    if (!read_file(file, landing, &sink, error))
        return false;
    if (survey.is_log_base)
        return error_set(error, "it is only the first part of an append-only file; " LOAD_IT);
    return headroom_check(&landing->headroom, 0, error);
}

static bool copy(struct file *file, struct landing *landing, struct error *error)
{
    landing->tally->phase = IMPORT_COPYING;
    struct placer placer = {.landing = landing};
    struct snapshot_sink sink = placer_sink(&placer);
    return read_file(file, landing, &sink, error);
}

bool import_file(const char *path, const struct import_options *options, struct import_tally *tally,
                 struct error *error)
{
    *tally = (struct import_tally){0};
    struct file *file = memory_new(1, sizeof(*file));
    struct landing *landing =
        open_file(file, path, error) ? landing_open(options, tally, error) : NULL;
    bool is_done =
        landing &&
        landing_close(landing, check(file, landing, error) && copy(file, landing, error), error);
    if (file->descriptor >= 0)
        close(file->descriptor);
    free(file);
    return is_done;
}
