# make install        into PREFIX, below DESTDIR; an existing configuration is kept
# make uninstall      the reverse; the data and a changed configuration stay
# make man            the man pages, from docs/, in build/man/
# make deb            Debian packages in build/deb/, checked by lintian

PREFIX ?= /usr/local
SYSTEM_PREFIX = $(filter /usr /usr/local,$(PREFIX:/=))
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
MODULEDIR ?= $(PREFIX)/lib/sepfilter
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share
MANDIR ?= $(DATADIR)/man
DOCDIR ?= $(DATADIR)/doc/sepfilter
SYSCONFDIR ?= $(if $(SYSTEM_PREFIX),,$(PREFIX))/etc
UNITDIR ?= $(PREFIX)/lib/systemd/system
SYSUSERSDIR ?= $(PREFIX)/lib/sysusers.d
COMPLETIONDIR ?= $(DATADIR)/bash-completion/completions

CONFIG = $(SYSCONFDIR)/sepfilter/sepfilter.conf
MANUALS := sepfilter.7 sepfilterd.8 sepfilter-cli.1 sepfilter-entropy.1 sepfilter.conf.5
INSTALLED_MANUALS = $(if $(shell command -v lowdown),$(MANUALS))
DOCS := $(wildcard docs/*.*)

# Prints a file with the paths of a Debian system changed to those of this installation.
relocate = sed -e 's|/usr/bin/sepfilter|$(BINDIR)/sepfilter|g' \
	-e 's|/etc/sepfilter|$(SYSCONFDIR)/sepfilter|g' -e 's|/usr/share/doc/sepfilter|$(DOCDIR)|g' \
	-e 's|@LIBDIR@|$(LIBDIR)|' -e 's|@INCLUDEDIR@|$(INCLUDEDIR)|' -e 's|@VERSION@|$(VERSION)|' \
	-e 's|@REQUIRES@|$(FILTER_PACKAGES)|'

# Prints a page with its links into the source tree, which is not installed, as plain text. The
# changelog is installed beside the pages of docs/.
unlink_sources = sed -E -e 's|\[([^][]*)\]\(\.\./[^)]*\)|\1|g' -e 's|\]\(docs/|](|g'

# $(call each_file,ACTION) calls ACTION with the source, the destination and the kind of every
# installed file but the configuration.
define each_file
$(foreach name,$(notdir $(PROGRAMS)),
$(call $(1),$(BUILD)/$(name),$(BINDIR)/$(name),program)
$(call $(1),scripts/completion.bash,$(COMPLETIONDIR)/$(name),data))
$(call $(1),$(BUILD)/libsepfilter.a,$(LIBDIR)/libsepfilter.a,data)
$(call $(1),$(BUILD)/$(SONAME),$(LIBDIR)/libsepfilter.so.$(VERSION),data)
$(call $(1),libsepfilter.so.$(VERSION),$(LIBDIR)/$(SONAME),link)
$(call $(1),$(SONAME),$(LIBDIR)/libsepfilter.so,link)
$(call $(1),$(MODULE),$(MODULEDIR)/$(notdir $(MODULE)),program)
$(call $(1),common/sepfilter.h,$(INCLUDEDIR)/sepfilter.h,data)
$(call $(1),mk/sepfilter.pc.in,$(LIBDIR)/pkgconfig/sepfilter.pc,text)
$(foreach name,sepfilterd.service sepfilterd.socket,
$(call $(1),systemd/$(name),$(UNITDIR)/$(name),text))
$(call $(1),systemd/sepfilter.sysusers,$(SYSUSERSDIR)/sepfilter.conf,data)
$(foreach name,sepfilter.conf nutcracker.yml,
$(call $(1),systemd/$(name),$(DOCDIR)/examples/$(name),text))
$(foreach name,$(INSTALLED_MANUALS),
$(call $(1),$(BUILD)/man/$(name),$(MANDIR)/man$(subst .,,$(suffix $(name)))/$(name),text))
$(call $(1),CHANGELOG.md,$(DOCDIR)/CHANGELOG.md,page)
$(foreach name,$(DOCS),
$(call $(1),$(name),$(DOCDIR)/$(notdir $(name)),$(if $(filter %.md,$(name)),page,data)))
endef

put_program = install -m 755 $(1) $(2)
put_data = install -m 644 $(1) $(2)
put_link = ln -sf $(1) $(2)
put_text = $(relocate) $(1) >$(2) && chmod 644 $(2)
put_page = $(unlink_sources) $(1) >$(2) && chmod 644 $(2)
put = @echo "install $(DESTDIR)$(2)" && umask 022 && mkdir -p "$$(dirname "$(DESTDIR)$(2)")" && \
	$(call put_$(3),$(1),"$(DESTDIR)$(2)")
take = @$(RM) -v "$(DESTDIR)$(2)"

LIVE = $(if $(DESTDIR),,$(SYSTEM_PREFIX))

.PHONY: install uninstall man deb

install: all $(INSTALLED_MANUALS:%=$(BUILD)/man/%)
	$(call each_file,put)
	$(if $(shell test -e "$(DESTDIR)$(CONFIG)" && echo exists),@echo "keep $(DESTDIR)$(CONFIG)", \
		$(call put,systemd/sepfilter.conf,$(CONFIG),text))
	$(if $(INSTALLED_MANUALS),,@echo "No man pages: they need lowdown ('make deps')." >&2)
	$(if $(LIVE),-ldconfig)
	$(if $(LIVE),@echo "To run it as a service: systemd-sysusers && systemctl enable --now sepfilterd")

uninstall: INSTALLED_MANUALS = $(MANUALS)
uninstall:
	$(call each_file,take)
	@if $(relocate) systemd/sepfilter.conf | cmp -s - "$(DESTDIR)$(CONFIG)"; then \
		$(RM) -v "$(DESTDIR)$(CONFIG)"; fi
	@rmdir "$(DESTDIR)$(DOCDIR)/examples" "$(DESTDIR)$(DOCDIR)" "$(DESTDIR)$(SYSCONFDIR)/sepfilter" \
		"$(DESTDIR)$(MODULEDIR)" 2>/dev/null || true
	$(if $(LIVE),-ldconfig)

man: $(MANUALS:%=$(BUILD)/man/%)

$(BUILD)/man/%: scripts/manual README.md $(filter %.md,$(DOCS)) systemd/sepfilter.conf
	@mkdir -p $(@D)
	scripts/manual $* $(VERSION) >$@

# Built from a copy, since dpkg-buildpackage writes into the source tree and beside it.
deb: deps-deb
	$(RM) -r $(BUILD)/deb
	mkdir -p $(BUILD)/deb/source
	cp -R Makefile *.md client common daemon debian docs mk module proto scripts systemd \
		$(BUILD)/deb/source
	cd $(BUILD)/deb/source && env -u MAKEFLAGS -u MAKELEVEL -u BUILD \
		DEB_BUILD_OPTIONS='nocheck terse noautodbgsym parallel=$(JOBS)' \
		dpkg-buildpackage --build=binary --no-sign --no-pre-clean >../build.log 2>&1 || \
		{ cat ../build.log; exit 1; }
	$(RM) -r $(BUILD)/deb/source
	lintian --allow-root --fail-on error $(BUILD)/deb/*.changes
	@ls $(BUILD)/deb/*.deb
