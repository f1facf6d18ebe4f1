#include "dashboard/cli/local/discovery.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <stdlib.h>
#include <sys/pidfd.h>
#include <unistd.h>

#include "common/memory.h"
#include "common/process/inspect.h"
#include "common/redis/data_folder.h"
#include "dashboard/cli/local/server_folder.h"

static bool parse_port(struct slice text, int *port)
{
    int64_t number;
    if (!slice_to_integer(text, &number) || number < 1 || number > UINT16_MAX)
        return false;
    *port = (int)number;
    return true;
}

/* `path` is within the directory. */
static bool parse_lock_path(const char *path, struct member *member)
{
    struct slice rest = slice_of(path), folder = slice_take_until(&rest, '/');
    *member = (struct member){MEMBER_SERVER, 0};
    if (slice_equal(folder, slice_of(DIRECTORY_SERVERS)))
        return parse_port(slice_take_until(&rest, '/'), &member->port) &&
               slice_equal(rest, slice_of(DATA_FOLDER_SERVER_LOCK));
    struct slice kind = slice_take_until(&rest, '-');
    while (member->kind < MEMBER_KIND_COUNT && !slice_is_word(kind, member_kind_name(member->kind)))
        member->kind++;
    return slice_equal(folder, slice_of(DIRECTORY_RUN)) && member->kind < MEMBER_KIND_COUNT &&
           parse_port(slice_take_until(&rest, '.'), &member->port) &&
           slice_equal(rest, slice_of("lock"));
}

static bool adopt_holder(struct process_set *set, struct member member, int file,
                         struct error *error)
{
    pid_t pid = inspect_lock_holder(file);
    if (pid <= 0)
        return pid == 0 || error_set(error, "its holder is in another container or on another "
                                            "machine; run keyway there");
    int handle = pidfd_open(pid, 0);
    if (handle < 0)
        return errno == ESRCH || error_set(error, "pidfd_open: %s", strerror(errno));
    /* If the lock is still held, the id cannot have passed to another process meanwhile. */
    if (inspect_lock_holder(file) == pid)
        process_set_add(set, (struct process){.member = member, .pid = pid, .handle = handle});
    else
        close(handle);
    return true;
}

/* Frees `path`, which is within the directory. */
static bool examine_lock(struct process_set *set, const struct directory *directory, char *path,
                         struct error *error)
{
    struct member member;
    bool examined = true;
    if (parse_lock_path(path, &member) && !process_is_running(process_set_find(set, member))) {
        int file =
            openat(directory->descriptor, path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
        if (file < 0) {
            examined =
                errno == ENOENT || errno == ENOTDIR || error_set(error, "%s", strerror(errno));
        } else {
            examined = adopt_holder(set, member, file, error);
            close(file);
        }
    }
    if (!examined)
        error_format(error, "cannot examine %s/%s: %s", directory->path, path, error->text);
    free(path);
    return examined;
}

/* Examines `name`/ENTRY`suffix` for each entry of a folder. */
static bool examine_folder(struct process_set *set, const struct directory *directory,
                           const char *name, const char *suffix, struct error *error)
{
    int descriptor = openat(directory->descriptor, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (descriptor < 0)
        return errno == ENOENT ||
               error_set(error, "cannot list %s/%s: %s", directory->path, name, strerror(errno));

    DIR *folder = memory_require(fdopendir(descriptor));
    bool examined = true;
    for (const struct dirent *entry; examined && (entry = readdir(folder));)
        examined = examine_lock(set, directory,
                                memory_format("%s/%s%s", name, entry->d_name, suffix), error);
    closedir(folder);
    return examined;
}

bool discovery_by_locks(struct process_set *set, const struct directory *directory,
                        struct error *error)
{
    return examine_folder(set, directory, DIRECTORY_RUN, "", error) &&
           examine_folder(set, directory, DIRECTORY_SERVERS, "/" DATA_FOLDER_SERVER_LOCK, error);
}

bool discovery_find_server(struct process_set *set, const struct directory *directory,
                           struct member server, struct error *error)
{
    return examine_lock(
        set, directory,
        memory_format(DIRECTORY_SERVERS "/%d/" DATA_FOLDER_SERVER_LOCK, server.port), error);
}

/* If the link in /proc leads to something under `folder`, puts the rest of its path in `rest`. */
static bool links_into(const char *link, const char *folder, struct path *rest)
{
    char target[PATH_MAX] = "";
    if (readlink(link, target, sizeof(target) - 1) < 0 ||
        strncmp(target, folder, strlen(folder)) != 0)
        return false;
    stpcpy(rest->text, target + strlen(folder));
    return true;
}

static void examine_descriptor(struct process_set *set, const struct directory *directory,
                               const char *link, const char *cwd_link)
{
    struct path name;
    struct member member;
    if (!links_into(link, directory_path(directory, "%s", "").text, &name))
        return;
    char *suffix = strstr(name.text, " (deleted)");
    if (!suffix)
        return;
    *suffix = '\0';
    if (!parse_lock_path(name.text, &member) || process_is_running(process_set_find(set, member)))
        return;
    /* The path alone could be that of an earlier directory, or of one in another container. */
    struct member server = member.kind == MEMBER_NODE ? member_server(member) : member;
    if (!inspect_same_file(cwd_link, server.kind == MEMBER_SERVER
                                         ? server_folder_path(directory, server.port).text
                                         : directory->path))
        return;
    int file = open(link, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (file < 0)
        return;
    struct error ignored;
    adopt_holder(set, member, file, &ignored);
    close(file);
}

static void examine_process(struct process_set *set, const struct directory *directory,
                            const char *proc_folder)
{
    char *cwd_link = memory_format("%s/cwd", proc_folder);
    char *pattern = memory_format("%s/fd/*", proc_folder);
    struct path rest;
    glob_t links;
    if (links_into(cwd_link, directory->path, &rest) &&
        glob(pattern, GLOB_NOSORT, NULL, &links) == 0) {
        for (size_t i = 0; i < links.gl_pathc; i++)
            examine_descriptor(set, directory, links.gl_pathv[i], cwd_link);
        globfree(&links);
    }
    free(pattern);
    free(cwd_link);
}

bool discovery_find_all(struct process_set *set, const struct directory *directory,
                        struct error *error)
{
    if (!discovery_by_locks(set, directory, error))
        return false;
    glob_t processes;
    if (glob("/proc/[0-9]*", GLOB_NOSORT, NULL, &processes) == 0) {
        for (size_t i = 0; i < processes.gl_pathc; i++)
            examine_process(set, directory, processes.gl_pathv[i]);
        globfree(&processes);
    }
    return true;
}
