#include "common/settings/value.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <strings.h>

#include "common/memory.h"
#include "common/net/resolver.h"
#include "common/settings/number_set.h"
#include "common/text_file.h"
#include "common/words.h"

enum {
    SHOWN_LIMIT = 100,  /* bytes of a wrong value that its error repeats */
    ITEM_LIMIT = 16384, /* bytes of a value that is several words */
};

static const char *const yes_no[] = {"no", "yes", NULL};

/* Those that sizes are written in come first, from the largest. */
static const struct unit {
    const char *suffix;
    int64_t bytes;
} units[] = {
    {"gb", GIB}, {"mb", MIB}, {"kb", KIB},    {"", 1},
    {"b", 1},    {"k", 1000}, {"m", 1000000}, {"g", 1000000000},
};

/* Frees `text`, which may be NULL, and returns it with `more` after a separator. */
static char *join(char *text, const char *separator, const char *more)
{
    char *joined = text ? memory_format("%s%s%s", text, separator, more) : memory_copy_text(more);
    free(text);
    return joined;
}

static char *format_size(int64_t bytes)
{
    const struct unit *unit = units;
    while (bytes % unit->bytes != 0 || (bytes == 0 && unit->bytes > 1))
        unit++;
    return memory_format("%" PRId64 "%s", bytes / unit->bytes, unit->suffix);
}

static char *describe_sizes(const struct setting_definition *setting)
{
    char *minimum = format_size(setting->minimum);
    char *maximum = format_size(setting->maximum);
    char *text = memory_format("a size from %s to %s", minimum, maximum);
    free(minimum);
    free(maximum);
    return text;
}

static char *describe_choices(const char *const *choices)
{
    char *text = memory_copy_text(*choices);
    while (*++choices)
        text = join(text, choices[1] ? ", " : " or ", *choices);
    return text;
}

char *setting_value_describe(enum setting_id id)
{
    const struct setting_definition *setting = &setting_table[id];
    switch (setting->type) {
    case SETTING_TYPE_NUMBER:
        return memory_format("a number from %" PRId64 " to %" PRId64, setting->minimum,
                             setting->maximum);
    case SETTING_TYPE_SIZE:
        return describe_sizes(setting);
    case SETTING_TYPE_NUMBER_SET:
        return memory_format("numbers from 0 to %" PRId64 ", such as 0,2,5-7, or none",
                             setting->maximum);
    case SETTING_TYPE_YES_NO:
        return memory_copy_text("yes or no");
    case SETTING_TYPE_CHOICE:
        return describe_choices(setting->choices);
    case SETTING_TYPE_TEXT:
        return memory_format("UTF-8 text of at most %" PRId64 " bytes", setting->maximum);
    case SETTING_TYPE_PATH:
        return memory_format("a path of at most %" PRId64 " bytes", setting->maximum);
    case SETTING_TYPE_HOST:
        return memory_copy_text("an IP address or a host name");
    case SETTING_TYPE_IP_PORT:
        return memory_copy_text("IP:PORT");
    case SETTING_TYPE_GROUP:
        return memory_copy_text("MASTER [REPLICA...], each as HOST:PORT");
    case SETTING_TYPE_CLUSTER_SETTING:
        return memory_copy_text("NAME VALUE");
    case SETTING_TYPE_REDIS_SETTING:
        return memory_copy_text("NAME VALUE..., as in redis.conf");
    }
    abort();
}

/* `reason` may be NULL. */
static void explain_refusal(enum setting_id id, const char *text, const char *reason,
                            struct error *error)
{
    char *allowed = setting_value_describe(id);
    char *message = memory_format("%s must be %s", setting_name(id), allowed);
    size_t length = strlen(text);
    if (!setting_is_secret(id)) {
        size_t shown = text_file_valid_length((struct slice){text, strnlen(text, SHOWN_LIMIT)});
        char *quoted = words_quote((struct slice){text, shown});
        message = join(join(message, ", not ", quoted), "", shown < length ? "..." : "");
        free(quoted);
    }
    error_format(error, "%s%s%s", message, reason ? ": " : "", reason ? reason : "");
    free(message);
    free(allowed);
}

static bool refuse(enum setting_id id, const char *text, const char *reason, struct error *error)
{
    explain_refusal(id, text, reason, error);
    return false;
}

static bool parse_number(const struct setting_definition *setting, const char *text,
                         struct setting_value *value)
{
    if (!isdigit((unsigned char)*text))
        return false;
    char *suffix;
    errno = 0;
    int64_t number = strtoll(text, &suffix, 10);
    bool sized = setting->type == SETTING_TYPE_SIZE;
    if (errno || (*suffix && !sized))
        return false;

    size_t unit = 0;
    while (unit < ARRAY_LENGTH(units) && strcasecmp(suffix, units[unit].suffix) != 0)
        unit++;
    if (unit == ARRAY_LENGTH(units) || __builtin_mul_overflow(number, units[unit].bytes, &number) ||
        number < setting->minimum || number > setting->maximum)
        return false;
    value->number = number;
    value->text = sized ? format_size(number) : memory_format("%" PRId64, number);
    return true;
}

static bool parse_choice(const char *const *choices, const char *text, struct setting_value *value)
{
    for (int64_t i = 0; choices[i]; i++) {
        if (strcasecmp(text, choices[i]) == 0) {
            *value = (struct setting_value){i, memory_copy_text(choices[i])};
            return true;
        }
    }
    return false;
}

static bool parse_text(const struct setting_definition *setting, const char *text,
                       struct setting_value *value)
{
    struct slice bytes = slice_of(text);
    if (bytes.length > (size_t)setting->maximum ||
        (setting->type == SETTING_TYPE_TEXT && text_file_valid_length(bytes) < bytes.length))
        return false;
    value->text = memory_copy_text(text);
    return true;
}

static bool parse_host(const char *text, struct setting_value *value)
{
    size_t length = strlen(text);
    bool bracketed = strchr(text, ':') && text[0] == '[' && text[length - 1] == ']';
    char *host = bracketed ? memory_require(strndup(text + 1, length - 2)) : memory_copy_text(text);
    struct address address;
    struct error ignored;
    /* A leading dash is the next flag, taken for a value that was left out. */
    bool valid = host[0] != '-' && address_from_parts(&address, host, 1, &ignored);
    free(host);
    if (valid)
        value->text = memory_copy_text(address.host);
    return valid;
}

static bool parse_ip_port(const char *text, struct setting_value *value)
{
    struct address address;
    struct endpoint endpoint;
    struct error ignored;
    if (!address_parse(&address, text, &ignored) ||
        !endpoint_parse(&endpoint, address.host, address.port))
        return false;
    value->text = memory_copy_text(address.text);
    return true;
}

bool setting_value_next_word(struct slice *line, char **word, struct error *error)
{
    char *text = memory_new(line->length + 1, 1);
    size_t length;
    enum words_result result = words_next(line, text, &length);
    bool has_nul = strlen(text) < length;
    *word = result == WORDS_WORD && !has_nul ? memory_copy_text(text) : NULL;
    free(text);
    if (result == WORDS_UNBALANCED)
        return error_set(error, "unbalanced quotes: close each quote, and put a space after it");
    if (has_nul)
        return error_set(error, "a value cannot hold a NUL byte");
    return true;
}

/* Any value of one word. */
static bool parse_plain(enum setting_id id, const char *text, struct setting_value *value,
                        struct error *error)
{
    const struct setting_definition *setting = &setting_table[id];
    bool valid;
    if (!*text && !*setting->default_text) {
        value->text = memory_copy_text("");
        return true;
    }
    switch (setting->type) {
    case SETTING_TYPE_NUMBER:
    case SETTING_TYPE_SIZE:
        valid = parse_number(setting, text, value);
        break;
    case SETTING_TYPE_NUMBER_SET:
        valid = number_set_parse(text, (int)setting->maximum, &value->number);
        value->text = valid ? number_set_format(value->number) : NULL;
        break;
    case SETTING_TYPE_YES_NO:
        valid = parse_choice(yes_no, text, value);
        break;
    case SETTING_TYPE_CHOICE:
        valid = parse_choice(setting->choices, text, value);
        break;
    case SETTING_TYPE_HOST:
        valid = parse_host(text, value);
        break;
    case SETTING_TYPE_IP_PORT:
        valid = parse_ip_port(text, value);
        break;
    default:
        valid = parse_text(setting, text, value);
    }
    return valid || refuse(id, text, NULL, error);
}

static bool parse_group(enum setting_id id, const char *text, struct setting_value *value,
                        struct error *error)
{
    struct slice line = slice_of(text);
    char *word;
    bool valid;
    while ((valid = setting_value_next_word(&line, &word, error)) && word) {
        struct address address;
        valid = address_parse(&address, word, error);
        free(word);
        if (!valid)
            break;
        value->text = join(value->text, " ", address.text);
    }
    if (valid && value->text)
        return true;
    free(value->text);
    return valid ? refuse(id, text, NULL, error)
                 : error_set(error, "%s: %s", setting_name(id), error->text);
}

static bool parse_named_value(const char *name, const char *text, struct setting_value *value,
                              struct error *error)
{
    enum setting_id id;
    struct setting_value inner = {0};
    if (!setting_find(SCOPE_CLUSTER, name, &id, error) || !parse_plain(id, text, &inner, error))
        return false;
    char *quoted = words_quote(slice_of(inner.text));
    value->text = memory_format("%s %s", setting_name(id), quoted);
    free(quoted);
    free(inner.text);
    return true;
}

static bool parse_cluster_setting(enum setting_id id, const char *text, struct setting_value *value,
                                  struct error *error)
{
    struct slice line = slice_of(text);
    char *words[3] = {0};
    bool valid = true;
    for (size_t i = 0; valid && i < ARRAY_LENGTH(words); i++)
        valid = setting_value_next_word(&line, &words[i], error);

    if (valid && (!words[0] || !words[1] || words[2]))
        valid = refuse(id, text, "two words, with quotes round a value that holds spaces", error);
    else if (!valid || !parse_named_value(words[0], words[1], value, error))
        valid = error_set(error, "%s: %s", setting_name(id), error->text);
    for (size_t i = 0; i < ARRAY_LENGTH(words); i++)
        free(words[i]);
    return valid;
}

/* Redis judges the words. They are not repeated in an error, since one may be a password. */
static bool parse_redis_setting(enum setting_id id, const char *text, struct setting_value *value,
                                struct error *error)
{
    struct slice line = slice_of(text);
    size_t count = 0;
    char *word;
    bool valid, is_named = false;
    while ((valid = setting_value_next_word(&line, &word, error)) && word) {
        char *quoted = words_quote(slice_of(word));
        value->text = join(value->text, " ", quoted);
        is_named |= count++ == 0 && isalpha((unsigned char)*word);
        free(quoted);
        free(word);
    }
    if (valid && is_named && count > 1)
        return true;
    free(value->text);
    return error_set(error, "%s: %s", setting_name(id),
                     valid ? "give a name and then its value, as on a line of redis.conf"
                           : error->text);
}

bool setting_value_parse(enum setting_id id, const char *text, struct setting_value *value,
                         struct error *error)
{
    *value = (struct setting_value){0};
    if (!setting_table[id].repeatable)
        return parse_plain(id, text, value, error);
    if (strlen(text) > ITEM_LIMIT)
        return error_set(error, "%s must have at most %d bytes", setting_name(id), ITEM_LIMIT);
    if (setting_table[id].type == SETTING_TYPE_GROUP)
        return parse_group(id, text, value, error);
    if (setting_table[id].type == SETTING_TYPE_REDIS_SETTING)
        return parse_redis_setting(id, text, value, error);
    return parse_cluster_setting(id, text, value, error);
}
