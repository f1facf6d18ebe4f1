#include "coord/file/file_record.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/atomic_file.h"
#include "common/log.h"
#include "common/memory.h"
#include "coord/file/file_lock.h"

enum {
    READ_ATTEMPTS = 100,
    ABANDONED_DRAFT_S = 60,
};

static const char *const folder_names[] = {
    [STORE_PROXIES] = "proxies", [STORE_DASHBOARDS] = "dashboards", [STORE_LEADER] = "leader"};

struct file_record {
    char *folder, *path, *draft_path;
    int descriptor; /* holds the lock, or -1 */
    char *written;  /* the text in that file */
    bool failing;
};

struct file_record *file_record_new(const char *directory, enum store_kind kind)
{
    uint64_t name;
    evutil_secure_rng_get_bytes(&name, sizeof(name));
    struct file_record *record = memory_new(1, sizeof(*record));
    record->folder = memory_format("%s/%s", directory, folder_names[kind]);
    /* Leaders share a name, so that each one's record displaces the last one's. */
    record->path =
        memory_format("%s/%016" PRIx64 ".record", record->folder, kind == STORE_LEADER ? 0 : name);
    record->draft_path = memory_format("%s/%016" PRIx64 ".draft", record->folder, name);
    record->descriptor = -1;
    return record;
}

void file_record_free(struct file_record *record)
{
    if (!record)
        return;
    if (file_lock_is_at(record->descriptor, record->path))
        unlink(record->path);
    file_lock_release(&record->descriptor);
    free(record->folder);
    free(record->path);
    free(record->draft_path);
    free(record->written);
    free(record);
}

/* Returns 0 or an errno value. */
static int write_record(struct file_record *record, const char *text)
{
    if (strlen(text) > STORE_RECORD_LIMIT)
        return EFBIG;
    if (mkdir(record->folder, 0700) != 0 && errno != EEXIST)
        return errno;
    int descriptor = file_lock_take(record->draft_path);
    if (descriptor < 0)
        return errno;
    if (!atomic_file_fill(descriptor, slice_of(text)) ||
        rename(record->draft_path, record->path) != 0) {
        int cause = errno;
        unlink(record->draft_path);
        close(descriptor);
        return cause;
    }
    file_lock_release(&record->descriptor);
    record->descriptor = descriptor;
    free(record->written);
    record->written = memory_copy_text(text);
    return 0;
}

void file_record_keep(struct file_record *record, const char *text)
{
    if (file_lock_is_at(record->descriptor, record->path) && strcmp(record->written, text) == 0)
        return;
    int cause = write_record(record, text);
    if (cause && !record->failing)
        log_warning("cannot write this process's record in %s: %s; will keep trying",
                    record->folder, strerror(cause));
    record->failing = cause != 0;
}

static int add_text(int descriptor, struct store_result *result)
{
    char text[STORE_RECORD_LIMIT + 1];
    ssize_t length = read(descriptor, text, STORE_RECORD_LIMIT);
    if (length < 0)
        return errno;
    text[length] = '\0';
    result->records = memory_resize(result->records, result->record_count + 1, sizeof(char *));
    result->records[result->record_count++] = memory_copy_text(text);
    return 0;
}

/* Returns 0 or an errno value. */
static int read_record(const char *path, bool remove_if_dead, struct store_result *result)
{
    for (int attempt = 0; attempt < READ_ATTEMPTS; attempt++) {
        int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
        if (descriptor < 0)
            return errno == ENOENT ? 0 : errno;
        bool live = file_lock_is_held(descriptor);
        /* The lock also ends when the writer has put a newer file in this one's place. */
        bool dead = !live && file_lock_is_at(descriptor, path);
        int cause = live ? add_text(descriptor, result) : 0;
        if (dead && remove_if_dead)
            unlink(path);
        close(descriptor);
        if (live || dead)
            return cause;
    }
    return EAGAIN;
}

static int read_entry(const char *folder, const char *name, enum store_kind kind,
                      struct store_result *result)
{
    const char *suffix = strrchr(name, '.');
    if (!suffix)
        return 0;
    char *path = memory_format("%s/%s", folder, name);
    struct stat draft;
    int cause = 0;
    /* The leader's file is never removed: the next leader may be renaming its own over it. */
    if (strcmp(suffix, ".record") == 0)
        cause = read_record(path, kind != STORE_LEADER, result);
    else if (strcmp(suffix, ".draft") == 0 && stat(path, &draft) == 0 &&
             draft.st_mtime < time(NULL) - ABANDONED_DRAFT_S)
        unlink(path);
    free(path);
    return cause;
}

bool file_record_list(const char *directory, enum store_kind kind, struct store_result *result)
{
    char *folder = memory_format("%s/%s", directory, folder_names[kind]);
    struct dirent **entries = NULL;
    int count = scandir(folder, &entries, NULL, alphasort);
    int cause = count < 0 && errno != ENOENT ? errno : 0;
    for (int i = 0; i < count && !cause; i++) {
        /* A name that is renamed over during the scan can be returned twice. */
        if (i == 0 || strcmp(entries[i]->d_name, entries[i - 1]->d_name) != 0)
            cause = read_entry(folder, entries[i]->d_name, kind, result);
    }
    for (int i = 0; i < count; i++)
        free(entries[i]);
    free(entries);
    if (cause)
        error_format(&result->failure, "cannot read the records in %s: %s", folder,
                     strerror(cause));
    free(folder);
    return cause == 0;
}
