#include "dashboard/cli/local/directory.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/atomic_file.h"
#include "common/memory.h"
#include "common/text_file.h"
#include "coord/store_wait.h"
#include "dashboard/cli/interrupt.h"
#include "dashboard/cli/local/store_choice.h"
#include "dashboard/cli/terminal.h"

enum {
    INNER_NAME_LIMIT = 128, /* of any name that directory_path() is given */
    MANIFEST_LIMIT = MIB,
    TOPOLOGY_LIMIT = 16 * MIB,
};

/* Asks the kernel, since the directory may have been moved since it was opened. */
static bool locate(struct directory *directory, struct error *error)
{
    char *link = memory_format("/proc/self/fd/%d", directory->descriptor);
    char path[PATH_MAX] = "";
    ssize_t length = readlink(link, path, sizeof(path) - 1);
    free(link);
    if (length < 0)
        return error_set(error, "cannot read /proc/self/fd: %s", strerror(errno));
    if (length >= PATH_MAX - INNER_NAME_LIMIT)
        return error_set(error, "the directory's path is too long; choose a shorter one");
    free(directory->path);
    free(directory->shell_word);
    directory->path = memory_copy_text(path);
    directory->shell_word = terminal_shell_word(path);
    return true;
}

bool directory_open(struct directory *directory, const char *path, struct error *error)
{
    *directory = (struct directory){.descriptor = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC)};
    if (directory->descriptor < 0)
        return error_set(error, "cannot open the directory %s: %s", path, strerror(errno));
    return locate(directory, error);
}

bool directory_create(struct directory *directory, const char *path, struct error *error)
{
    *directory = (struct directory){.descriptor = -1};
    char *partial = memory_copy_text(path);
    for (char *slash = partial; (slash = strchr(slash + 1, '/'));) {
        if (!slash[strspn(slash, "/")])
            break;
        *slash = '\0';
        /* A failure that matters is met again at the last step. */
        mkdir(partial, 0777);
        *slash = '/';
    }
    free(partial);
    return path_make_folder(path, error) && directory_open(directory, path, error);
}

void directory_close(struct directory *directory)
{
    if (directory->descriptor >= 0)
        close(directory->descriptor);
    free(directory->path);
    free(directory->shell_word);
}

bool directory_try_lock(struct directory *directory)
{
    return flock(directory->descriptor, LOCK_EX | LOCK_NB) == 0;
}

bool directory_lock(struct directory *directory, struct error *error)
{
    for (bool told = false; !directory_try_lock(directory); told = true) {
        if (errno != EWOULDBLOCK)
            return error_set(error, "cannot lock %s: %s", directory->path, strerror(errno));
        if (!told)
            terminal_line(stderr, "Waiting for another keyway command to finish in %s.",
                          directory->path);
        if (!interrupt_pause(error))
            return false;
    }
    return locate(directory, error);
}

void directory_unlock(struct directory *directory)
{
    flock(directory->descriptor, LOCK_UN);
}

struct path directory_path(const struct directory *directory, const char *format, ...)
{
    struct path path;
    char *end = stpcpy(stpcpy(path.text, directory->path), "/");
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(end, path.text + sizeof(path.text) - end, format, arguments);
    va_end(arguments);
    return path;
}

bool path_exists(const char *path)
{
    return access(path, F_OK) == 0 || (errno != ENOENT && errno != ENOTDIR);
}

bool path_make_folder(const char *path, struct error *error)
{
    return mkdir(path, 0700) == 0 || errno == EEXIST ||
           error_set(error, "cannot create the directory %s: %s", path, strerror(errno));
}

/* Not the file system's own, nor settings for the new cluster, nor left by an `up` that was killed
 * before it wrote a manifest. */
static int is_foreign(const struct dirent *entry)
{
    static const char *const expected[] = {".",
                                           "..",
                                           "lost+found",
                                           DIRECTORY_REDIS_SETTINGS,
                                           DIRECTORY_PROXY_SETTINGS,
                                           DIRECTORY_NODE_SETTINGS,
                                           DIRECTORY_DASHBOARD_SETTINGS};
    const char *name = entry->d_name;
    for (size_t i = 0; i < ARRAY_LENGTH(expected); i++) {
        if (strcmp(name, expected[i]) == 0)
            return false;
    }
    return !strstr(name, DIRECTORY_INITIAL) && !strstr(name, DIRECTORY_STORE_SETTINGS) &&
           !strstr(name, DIRECTORY_MANIFEST ".tmp-");
}

bool directory_check_unused(const struct directory *directory, struct error *error)
{
    if (path_exists(directory_path(directory, DIRECTORY_SERVERS).text) &&
        path_exists(directory_path(directory, DIRECTORY_STORE).text))
        return error_set(error, "%s is missing, though a cluster's data is there; restore the file",
                         directory_path(directory, DIRECTORY_MANIFEST).text);

    struct dirent **entries;
    int count = scandir(directory->path, &entries, is_foreign, alphasort);
    if (count < 0)
        return error_set(error, "cannot list %s: %s", directory->path, strerror(errno));
    if (count > 0)
        error_format(error,
                     "%s is not empty (it holds \"%s\") and has no " DIRECTORY_MANIFEST
                     ", so it is not a Keyway cluster's directory",
                     directory->path, entries[0]->d_name);
    for (int i = 0; i < count; i++)
        free(entries[i]);
    free(entries);
    return count == 0;
}

bool directory_read_manifest(const struct directory *directory, struct manifest *manifest,
                             struct error *error)
{
    struct path path = directory_path(directory, DIRECTORY_MANIFEST);
    char *text;
    size_t length;
    if (!text_file_read(path.text, MANIFEST_LIMIT, &text, &length, error))
        return false;
    bool valid = manifest_parse(manifest, (struct slice){text, length}, error);
    free(text);
    return valid ||
           error_set(error, "cannot use %s: %s; correct or restore it", path.text, error->text);
}

bool directory_write_manifest(const struct directory *directory, const struct manifest *manifest,
                              struct error *error)
{
    char *document = manifest_format(manifest);
    bool written = atomic_file_write(directory_path(directory, DIRECTORY_MANIFEST).text,
                                     slice_of(document), error);
    free(document);
    return written;
}

static struct topology *read_topology_file(const struct directory *directory, bool *absent,
                                           struct error *error)
{
    struct path path = directory_path(directory, DIRECTORY_TOPOLOGY);
    *absent = !path_exists(path.text);
    char *text;
    size_t length;
    if (!text_file_read(path.text, TOPOLOGY_LIMIT, &text, &length, error))
        return NULL;
    struct topology *topology = topology_parse((struct slice){text, length}, error);
    free(text);
    if (!topology)
        error_format(error, "cannot use %s: %s", path.text, error->text);
    return topology;
}

struct topology *directory_fetch_topology(const struct directory *directory, bool *absent,
                                          struct error *error)
{
    if (!store_choice_is_zookeeper(directory))
        return read_topology_file(directory, absent, error);
    *absent = false;
    struct settings *settings = store_choice_read(directory, error);
    struct topology *topology = settings ? store_wait_fetch(settings, absent, error) : NULL;
    settings_free(settings);
    return topology;
}

struct topology *directory_read_topology(const struct directory *directory, struct error *error)
{
    bool absent;
    return directory_fetch_topology(directory, &absent, error);
}
