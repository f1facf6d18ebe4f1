#include "proxy/reports/info_fields.h"

#include <stdlib.h>

#include "common/memory.h"

enum {
    WORD_SIZE = 128,
};

struct info_value {
    struct slice text;
    size_t server;
};

struct info_field {
    struct slice key;
    struct slice name;
    struct info_field *next;
    size_t count;
    struct info_value *values; /* in order of server */
};

struct word {
    char text[WORD_SIZE];
};

/* The beginning of the text, for the functions that need a C string. */
static struct word word_of(struct slice text)
{
    struct word word = {{0}};
    memcpy(word.text, text.data, text.length < WORD_SIZE ? text.length : WORD_SIZE - 1);
    return word;
}

static bool precedes(struct slice left, struct slice right)
{
    return strverscmp(word_of(left).text, word_of(right).text) < 0;
}

void info_fields_next_server(struct info_fields *fields)
{
    fields->latest = NULL;
    fields->server++;
}

static struct info_field *add_field(struct info_fields *fields, struct slice key, struct slice name)
{
    struct info_field *field = slice_map_add(&fields->by_name, key, sizeof(*field));
    struct info_field **place = fields->latest ? &fields->latest->next : &fields->first;
    while (fields->is_sorted && *place && precedes((*place)->name, name))
        place = &(*place)->next;
    field->name = name;
    field->next = *place;
    *place = field;
    return field;
}

static struct info_field *add_value(struct info_fields *fields, struct slice entry, char separator)
{
    struct slice value = entry, name = slice_take_until(&value, separator);
    if (name.length == 0 || name.length == entry.length)
        return NULL;
    /* Every module has a line of this one name. */
    struct slice key = slice_equal(name, slice_of("module")) ? entry : name;
    struct info_field *field = slice_map_find(&fields->by_name, key);
    fields->latest = field = field ? field : add_field(fields, key, name);
    if ((field->count & (field->count - 1)) == 0)
        field->values = memory_resize(field->values, 2 * field->count + 1, sizeof(*field->values));
    field->values[field->count++] = (struct info_value){value, fields->server};
    return field;
}

void info_fields_add(struct info_fields *fields, struct slice entry, char separator)
{
    add_value(fields, entry, separator);
}

void info_fields_replace(struct info_fields *fields, struct slice entry, char separator)
{
    struct info_field *field = add_value(fields, entry, separator);
    if (!field)
        return;
    field->values[0] = field->values[field->count - 1];
    field->count = 1;
}

static void free_field(void *item)
{
    struct info_field *field = item;
    free(field->values);
    free(field);
}

void info_fields_clear(struct info_fields *fields)
{
    slice_map_clear(&fields->by_name, free_field);
    fields->first = fields->latest = NULL;
}

/* A long double holds any 64-bit count exactly. */
static long double number_of(struct slice text)
{
    return strtold(word_of(text).text, NULL);
}

static bool is_numeric(const struct info_field *field)
{
    for (size_t index = 0; index < field->count; index++) {
        struct word word = word_of(field->values[index].text);
        char *end;
        strtold(word.text, &end);
        if (end == word.text || end != word.text + strspn(word.text, "-.0123456789") ||
            (*end && strcmp(end, "%") != 0))
            return false;
    }
    return true;
}

static const struct info_field *find_numeric(const struct info_fields *fields, struct slice name)
{
    const struct info_field *field = slice_map_find(&fields->by_name, name);
    return field && is_numeric(field) ? field : NULL;
}

static long double total_of(const struct info_fields *fields, const struct info_field *field)
{
    bool is_limit = info_rule_for(fields->rules, field->name)->method == INFO_LIMIT;
    long double total = 0;
    for (size_t index = 0; index < field->count; index++) {
        long double number = number_of(field->values[index].text);
        if (is_limit && number == 0)
            return 0;
        total += number;
    }
    return total;
}

/* With as many decimals as the first server gave, and its percent sign if it had one. */
static void print_like(const struct info_field *field, long double number, FILE *out)
{
    struct word model = word_of(field->values[0].text);
    const char *point = strchr(model.text, '.');
    fprintf(out, "%.*Lf%s", point ? (int)strspn(point + 1, "0123456789") : 0, number,
            strchr(model.text, '%') ? "%" : "");
}

static bool print_human(const struct info_fields *fields, const struct info_field *field, FILE *out)
{
    struct slice name = {field->name.data, field->name.length - strlen("_human")};
    const struct info_field *base = find_numeric(fields, name);
    if (!base)
        return false;
    long double size = total_of(fields, base);
    const char *unit = "BKMGTP";
    for (; size >= KIB && unit[1]; unit++)
        size /= KIB;
    fprintf(out, "%.*Lf%c", *unit == 'B' ? 0 : 2, size, *unit);
    return true;
}

static bool print_ratio(const struct info_fields *fields, const struct info_field *field,
                        const struct info_rule *rule, FILE *out)
{
    long double terms[ARRAY_LENGTH(rule->operands)] = {0};
    for (size_t index = 0; index < ARRAY_LENGTH(terms) && rule->operands[index]; index++) {
        const struct info_field *operand = find_numeric(fields, slice_of(rule->operands[index]));
        if (!operand)
            return false;
        terms[index] = total_of(fields, operand);
    }
    long double divisor = terms[1] - terms[2];
    long double scale = rule->method == INFO_PERCENTAGE ? 100 : 1;
    print_like(field, divisor > 0 ? scale * terms[0] / divisor : 0, out);
    return true;
}

/* A server gives 0 until it has an estimate, so 0 has no weight. */
static bool print_weighted(const struct info_fields *fields, const struct info_field *field,
                           const struct info_rule *rule, FILE *out)
{
    const struct info_field *weights = find_numeric(fields, slice_of(rule->operands[0]));
    if (!weights)
        return false;
    long double total = 0, total_weight = 0;
    for (size_t index = 0, at = 0; index < field->count; index++) {
        const struct info_value *value = &field->values[index];
        while (at + 1 < weights->count && weights->values[at].server < value->server)
            at++;
        long double number = number_of(value->text);
        if (weights->values[at].server != value->server || number == 0)
            continue;
        total += number * number_of(weights->values[at].text);
        total_weight += number_of(weights->values[at].text);
    }
    print_like(field, total_weight > 0 ? total / total_weight : 0, out);
    return true;
}

static bool is_preferred(const struct info_rule *rule, struct slice value, struct slice chosen)
{
    switch (rule->method) {
    case INFO_HIGHEST:
        return number_of(value) > number_of(chosen);
    case INFO_LOWEST:
        return number_of(value) < number_of(chosen);
    case INFO_OLDEST_VERSION:
        return precedes(value, chosen);
    case INFO_UNUSUAL:
        return slice_equal(chosen, slice_of(rule->operands[0]));
    default:
        return false;
    }
}

static void print_chosen(const struct info_field *field, const struct info_rule *rule, FILE *out)
{
    struct slice chosen = field->values[0].text;
    for (size_t index = 1; index < field->count; index++)
        if (is_preferred(rule, field->values[index].text, chosen))
            chosen = field->values[index].text;
    fwrite(chosen.data, 1, chosen.length, out);
}

/* False, with nothing written, if the rule calculates nothing or the values do not suit it. */
static bool print_calculated(const struct info_fields *fields, const struct info_field *field,
                             const struct info_rule *rule, FILE *out)
{
    if (rule->method == INFO_HUMAN)
        return print_human(fields, field, out);
    if (field->count == 1 || !is_numeric(field))
        return false;
    switch (rule->method) {
    case INFO_SUM:
    case INFO_LIMIT:
        print_like(field, total_of(fields, field), out);
        return true;
    case INFO_MEAN:
        print_like(field, total_of(fields, field) / field->count, out);
        return true;
    case INFO_RATIO:
    case INFO_PERCENTAGE:
        return print_ratio(fields, field, rule, out);
    case INFO_WEIGHTED:
        return print_weighted(fields, field, rule, out);
    default:
        return false;
    }
}

static void print_entry(const struct info_fields *fields, const struct info_field *field,
                        char separator, FILE *out);

static bool print_parts(const struct info_field *field, const struct info_rule *rule, FILE *out)
{
    struct info_fields parts = {.rules = info_rules_of(slice_of(rule->operands[0]))};
    for (size_t index = 0; index < field->count; index++) {
        info_fields_next_server(&parts);
        for (struct slice rest = field->values[index].text; rest.length > 0;)
            info_fields_add(&parts, slice_take_until(&rest, ','), '=');
    }
    bool has_parts = parts.first != NULL;
    for (const struct info_field *part = parts.first; part; part = part->next) {
        print_entry(&parts, part, '=', out);
        fputs(part->next ? "," : "", out);
    }
    info_fields_clear(&parts);
    return has_parts;
}

static void print_entry(const struct info_fields *fields, const struct info_field *field,
                        char separator, FILE *out)
{
    const struct info_rule *rule = info_rule_for(fields->rules, field->name);
    fwrite(field->name.data, 1, field->name.length, out);
    fputc(separator, out);
    bool is_printed = rule->method == INFO_PARTS ? print_parts(field, rule, out)
                                                 : print_calculated(fields, field, rule, out);
    if (!is_printed)
        print_chosen(field, rule, out);
}

void info_fields_print(const struct info_fields *fields, FILE *out)
{
    for (const struct info_field *field = fields->first; field; field = field->next) {
        if (info_rule_for(fields->rules, field->name)->method == INFO_OMITTED)
            continue;
        print_entry(fields, field, ':', out);
        fputs("\r\n", out);
    }
}
