/* System calls and strings. */
#include "audit.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

long kernel(long number, long a, long b, long c, long d, long e, long f) {
#ifdef __x86_64__
    register long result __asm__("rax") = number, r10 __asm__("r10") = d, r8 __asm__("r8") = e,
                         r9 __asm__("r9") = f;
    __asm__ volatile("syscall"
                     : "+r"(result)
                     : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
#else
    register long result __asm__("x0") = a, x1 __asm__("x1") = b, x2 __asm__("x2") = c,
                         x3 __asm__("x3") = d, x4 __asm__("x4") = e, x5 __asm__("x5") = f,
                         x8 __asm__("x8") = number;
    __asm__ volatile("svc 0"
                     : "+r"(result)
                     : "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5), "r"(x8)
                     : "memory");
#endif
    return result;
}

/* On both processors, glibc's `struct stat` is the kernel's. */
struct file_id file_at(const char *path) {
    struct stat status;
    if (CALL(newfstatat, AT_FDCWD, path, &status) < 0)
        return (struct file_id){0, 0};
    return (struct file_id){status.st_dev, status.st_ino};
}

bool is_same_file(struct file_id one, struct file_id other) {
    return one.inode && one.inode == other.inode && one.device == other.device;
}

int open_to_read(const char *path) {
    return CALL(openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
}

void *allocate(size_t size) {
    long memory = CALL(mmap, NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    return memory < 0 ? NULL : (void *)memory;
}

/* The compiler may call these two by itself. `volatile` keeps it from doing so within them. */
void *memcpy(void *to, const void *from, size_t size) {
    while (size--)
        ((volatile char *)to)[size] = ((const char *)from)[size];
    return to;
}

void *memset(void *to, int byte, size_t size) {
    while (size--)
        ((volatile char *)to)[size] = byte;
    return to;
}

size_t length(const char *text) {
    size_t count = 0;
    while (text[count])
        count++;
    return count;
}

const char *after(const char *text, const char *prefix) {
    while (text && *prefix)
        text = *text == *prefix++ ? text + 1 : NULL;
    return text;
}

bool equals(const char *text, const char *other) {
    const char *rest = after(text, other);
    return rest && !*rest;
}

const char *beyond(const char *text, const char *part) {
    for (; text && *text; text++)
        if (after(text, part))
            return after(text, part);
    return NULL;
}

bool starts_with_any(const char *text, const char *const prefixes[]) {
    while (*prefixes && !after(text, *prefixes))
        prefixes++;
    return *prefixes;
}

const char *file_name(const char *path) {
    for (const char *rest; (rest = beyond(path, "/"));)
        path = rest;
    return path;
}

uint64_t take_number(const char **text) {
    uint64_t number = 0;
    for (; **text >= '0' && **text <= '9'; ++*text)
        number = 10 * number + (**text - '0');
    *text += **text != '\0';
    return number;
}

bool append(char *buffer, const char *text) {
    size_t used = length(buffer), added = length(text) + 1;
    if (used + added > PATH_MAX)
        return false;
    memcpy(buffer + used, text, added);
    return true;
}

bool append_number(char *buffer, uint64_t number) {
    char digit[] = {'0' + number % 10, '\0'};
    return (number < 10 || append_number(buffer, number / 10)) && append(buffer, digit);
}
