# In a page's template, the line @REFERENCE@ gives way to what man/reference prints for that page.
noinst_PROGRAMS += man/reference
man_reference_SOURCES = man/reference.c
man_reference_LDADD = $(hearth_libraries)

generated_pages = man/hearth.1 man/hearth.conf.5
man_MANS += $(generated_pages)
CLEANFILES += $(generated_pages)
EXTRA_DIST += man/hearth.1.in man/hearth.conf.5.in

generate_page = man/reference $(@F) >$@.mdoc && \
    $(SED) -e '/^@REFERENCE@$$/{r $@.mdoc' -e 'd;}' \
        $(srcdir)/man/$(@F).in >$@.new && \
    rm $@.mdoc && mv $@.new $@

man/hearth.1: man/hearth.1.in man/reference$(EXEEXT)
	$(AM_V_GEN)$(generate_page)

man/hearth.conf.5: man/hearth.conf.5.in man/reference$(EXEEXT)
	$(AM_V_GEN)$(generate_page)
