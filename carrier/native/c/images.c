/* Reading and changing the tables through which the loader links images: the program and its shared libraries. No code
 * is changed. This image is bound as it loads, so its own calls reach the originals. */
#include "native.h"
#include <sys/mman.h>

#ifdef __aarch64__
enum { CALL_SLOT = R_AARCH64_JUMP_SLOT, ADDRESS_SLOT = R_AARCH64_GLOB_DAT };
#else
enum { CALL_SLOT = R_X86_64_JUMP_SLOT, ADDRESS_SLOT = R_X86_64_GLOB_DAT };
#endif

#define EACH_HEADER(header, image) \
    for (const ElfW(Phdr) *header = (image)->dlpi_phdr; header < (image)->dlpi_phdr + (image)->dlpi_phnum; header++)

int image_contains(Image *image, uintptr_t address) {
    EACH_HEADER(header, image)
        if (header->p_type == PT_LOAD && address - image->dlpi_addr - header->p_vaddr < header->p_memsz) return 1;
    return 0;
}

typedef struct {
    const void *inside;
    struct dl_phdr_info *found;
} Search;

static int copy_if_found(struct dl_phdr_info *image, size_t size, void *argument) {
    Search *search = argument;
    if (!image_contains(image, (uintptr_t)search->inside)) return (void)size, 0;
    *search->found = *image;
    return 1;
}

int image_find(const void *inside, struct dl_phdr_info *image) {
    return dl_iterate_phdr(copy_if_found, &(Search){inside, image});
}

static const ElfW(Phdr) *header_of(Image *image, ElfW(Word) type) {
    EACH_HEADER(header, image)
        if (header->p_type == type) return header;
    return NULL;
}

static const ElfW(Dyn) *first_entry(Image *image) {
    static const ElfW(Dyn) NONE = {.d_tag = DT_NULL};
    const ElfW(Phdr) *header = header_of(image, PT_DYNAMIC);
    return header ? (void *)(image->dlpi_addr + header->p_vaddr) : &NONE;
}

static uintptr_t entry(Image *image, ElfW(Sxword) tag) {
    for (const ElfW(Dyn) *dynamic = first_entry(image); dynamic->d_tag != DT_NULL; dynamic++)
        if (dynamic->d_tag == tag) return dynamic->d_un.d_ptr;
    return 0;
}

/* The loader has turned the offset into an address, unless the section is read-only. */
static void *table(Image *image, ElfW(Sxword) tag) {
    uintptr_t value = entry(image, tag);
    return (void *)(value && value < image->dlpi_addr ? value + image->dlpi_addr : value);
}

/* A slot is a word that the loader fills in. There are two tables of them. */
static const int SLOT_TABLES[][2] = {{DT_JMPREL, DT_PLTRELSZ}, {DT_RELA, DT_RELASZ}};
#define EACH_SLOT(slot, image) \
    for (int kind = 0; kind < 2; kind++) \
        for (ElfW(Rela) *slot = table(image, SLOT_TABLES[kind][0]), \
                        *end = slot ? slot + entry(image, SLOT_TABLES[kind][1]) / sizeof *slot : NULL; slot != end; slot++)

/* ---- Reading ---- */

int image_has_tls(Image *image) { return header_of(image, PT_TLS) != NULL; }

int image_needs_any(Image *image, int (*matches)(const char *library)) {
    const char *names = table(image, DT_STRTAB);
    for (const ElfW(Dyn) *dynamic = first_entry(image); dynamic->d_tag != DT_NULL; dynamic++)
        if (dynamic->d_tag == DT_NEEDED && matches(names + dynamic->d_un.d_val)) return 1;
    return 0;
}

int image_imports_any(Image *image, int (*matches)(const Import *import)) {
    ElfW(Sym) *symbols = table(image, DT_SYMTAB);
    ElfW(Half) *versions = table(image, DT_VERSYM);
    const char *names = table(image, DT_STRTAB);
    EACH_SLOT(slot, image) {
        size_t index = ELF64_R_SYM(slot->r_info);
        if (!index || symbols[index].st_shndx != SHN_UNDEF) continue;
        Import import = {
            .name = names + symbols[index].st_name,
            .target = *(void **)(image->dlpi_addr + slot->r_offset),
            .has_version = versions && versions[index] > VER_NDX_GLOBAL,
            .is_thread_local = ELF64_ST_TYPE(symbols[index].st_info) == STT_TLS,
        };
        if (matches(&import)) return 1;
    }
    return 0;
}

/* ---- Changing ---- */

static int write_word(Image *image, uintptr_t place, uintptr_t value) {
    uintptr_t page_size = (uintptr_t)getpagesize(), page = place & -page_size;
    int protection = PROT_READ, is_sealed = 0;
    EACH_HEADER(header, image) {
        uintptr_t low = image->dlpi_addr + header->p_vaddr, high = low + header->p_memsz;
        if (header->p_type == PT_GNU_RELRO) is_sealed = page >= (low & -page_size) && page < (high & -page_size);
        if (header->p_type == PT_LOAD && place >= low && place < high)
            protection |= (header->p_flags & PF_W ? PROT_WRITE : 0) | (header->p_flags & PF_X ? PROT_EXEC : 0);
    }
    if (is_sealed) protection = PROT_READ;
    int read_only = !(protection & PROT_WRITE);
    if (read_only && mprotect((void *)page, page_size, protection | PROT_WRITE)) return -1;
    __atomic_store_n((uintptr_t *)place, value, __ATOMIC_RELEASE);
    return read_only ? mprotect((void *)page, page_size, protection) : 0;
}

/* Returns how many slots that took, or -1. */
int image_change_imports(Image *image, const Hook *hooks) {
    ElfW(Sym) *symbols = table(image, DT_SYMTAB);
    const char *names = table(image, DT_STRTAB);
    int count = 0;
    EACH_SLOT(slot, image) {
        if (ELF64_R_TYPE(slot->r_info) != CALL_SLOT && ELF64_R_TYPE(slot->r_info) != ADDRESS_SLOT) continue;
        const char *name = names + symbols[ELF64_R_SYM(slot->r_info)].st_name;
        for (const Hook *hook = hooks; hook->name; hook++) {
            if (*name != *hook->name || strcmp(name, hook->name)) continue;
            if (write_word(image, image->dlpi_addr + slot->r_offset, (uintptr_t)hook->replacement)) return -1;
            count++;
        }
    }
    return count;
}

int image_redirect(const void *inside, const Hook *hooks) {
    struct dl_phdr_info image;
    return image_find(inside, &image) ? image_change_imports(&image, hooks) : -1;
}

/* Changes what an image exports, in every version, so that dlsym and images that load later find the replacement.
 * Returns whether it defines the function. */
static int export(struct dl_phdr_info *image, size_t size, void *argument) {
    const Hook *hook = argument;
    uint32_t *header = table(image, DT_GNU_HASH), hash = 5381;
    if (!header || !header[0]) return (void)size, 0;
    for (const char *letter = hook->name; *letter; letter++) hash = hash * 33 + (unsigned char)*letter;
    uint32_t *buckets = header + 4 + 2 * header[2], *chain = buckets + header[0];
    ElfW(Sym) *symbols = table(image, DT_SYMTAB);
    const char *names = table(image, DT_STRTAB);
    int found = 0;
    for (uint32_t index = buckets[hash % header[0]], is_last = !index; !is_last; is_last = chain[index++ - header[1]] & 1) {
        ElfW(Sym) *symbol = &symbols[index];
        if (symbol->st_shndx == SHN_UNDEF || strcmp(names + symbol->st_name, hook->name)) continue;
        found = 1;
        if (ELF64_ST_TYPE(symbol->st_info) == STT_FUNC)
            write_word(image, (uintptr_t)&symbol->st_value, (uintptr_t)hook->replacement - image->dlpi_addr);
    }
    return found;
}

static int redirect_unless_own(struct dl_phdr_info *image, size_t size, void *hooks) {
    if (!image_contains(image, (uintptr_t)&callbacks)) image_change_imports(image, hooks);
    return (void)size, 0;
}

/* Has the effect of LD_PRELOAD, but for addresses that were looked up and kept. */
void images_interpose(const Hook *hooks) {
    for (const Hook *hook = hooks; hook->name; hook++) dl_iterate_phdr(export, (void *)hook);
    dl_iterate_phdr(redirect_unless_own, (void *)hooks);
}
