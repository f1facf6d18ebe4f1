#include "dashboard/cli/local/discovery.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <stdlib.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/memory.h"
#include "dashboard/cli/local/server_folder.h"

static bool parse_lock_name(const char *name, struct member *member)
{
    const char *dash = strchr(name, '-');
    const char *dot = dash ? strchr(dash, '.') : NULL;
    int64_t port;
    if (!dot || strcmp(dot, ".lock") != 0 ||
        !slice_to_integer((struct slice){dash + 1, dot - dash - 1}, &port) || port < 1 ||
        port > UINT16_MAX)
        return false;
    for (enum member_kind kind = 0; kind < MEMBER_KIND_COUNT; kind++) {
        *member = (struct member){kind, (int)port};
        if (slice_is_word((struct slice){name, dash - name}, member_kind_name(kind)))
            return true;
    }
    return false;
}

/* 0 if the file is not locked; -1 if its holder cannot be told, as from another container. */
static pid_t lock_holder(int file)
{
    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    if (fcntl(file, F_GETLK, &lock) != 0)
        return -1;
    if (lock.l_type == F_UNLCK)
        return 0;
    return lock.l_pid > 0 ? lock.l_pid : -1;
}

static bool adopt_holder(struct process_set *set, struct member member, int file,
                         struct error *error)
{
    pid_t pid = lock_holder(file);
    if (pid <= 0)
        return pid == 0 || error_set(error, "its holder is in another container or on another "
                                            "machine; run keyway there");
    int handle = pidfd_open(pid, 0);
    if (handle < 0)
        return errno == ESRCH || error_set(error, "pidfd_open: %s", strerror(errno));
    /* If the lock is still held, the id cannot have passed to another process meanwhile. */
    if (lock_holder(file) == pid)
        process_set_add(set, (struct process){.member = member, .pid = pid, .handle = handle});
    else
        close(handle);
    return true;
}

static bool examine_lock(struct process_set *set, DIR *folder, const char *name,
                         struct error *error)
{
    struct member member;
    if (!parse_lock_name(name, &member) || process_is_running(process_set_find(set, member)))
        return true;
    int file = openat(dirfd(folder), name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    if (file < 0)
        return error_set(error, "%s", strerror(errno));
    bool examined = adopt_holder(set, member, file, error);
    close(file);
    return examined;
}

bool discovery_by_locks(struct process_set *set, const struct directory *directory,
                        struct error *error)
{
    struct path path = directory_path(directory, DIRECTORY_RUN);
    int descriptor =
        openat(directory->descriptor, DIRECTORY_RUN, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (descriptor < 0)
        return errno == ENOENT ||
               error_set(error, "cannot list %s: %s", path.text, strerror(errno));

    DIR *folder = memory_require(fdopendir(descriptor));
    bool examined = true;
    for (const struct dirent *entry; examined && (entry = readdir(folder));) {
        examined =
            examine_lock(set, folder, entry->d_name, error) ||
            error_set(error, "cannot examine %s/%s: %s", path.text, entry->d_name, error->text);
    }
    closedir(folder);
    return examined;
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

static bool same_file(const char *left_path, const char *right_path)
{
    struct stat left, right;
    return stat(left_path, &left) == 0 && stat(right_path, &right) == 0 &&
           left.st_dev == right.st_dev && left.st_ino == right.st_ino;
}

static void examine_descriptor(struct process_set *set, const struct directory *directory,
                               const char *link, const char *cwd_link)
{
    struct path name;
    struct member member;
    if (!links_into(link, directory_path(directory, DIRECTORY_RUN "/").text, &name))
        return;
    char *suffix = strstr(name.text, " (deleted)");
    if (!suffix)
        return;
    *suffix = '\0';
    if (!parse_lock_name(name.text, &member) || process_is_running(process_set_find(set, member)))
        return;
    /* The path alone could be that of an earlier directory, or of one in another container. */
    if (!same_file(cwd_link, member.kind == MEMBER_SERVER
                                 ? server_folder_path(directory, member.port).text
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
