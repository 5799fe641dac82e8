"""Lets a login that may not write to `audit_entry` be audited all the same."""

from django.db import migrations

EVENT = """
CREATE FUNCTION audit_event(operation text, details jsonb) RETURNS void LANGUAGE plpgsql SECURITY DEFINER AS $$
BEGIN
    IF lower(operation) IN ('insert', 'update') THEN
        RAISE EXCEPTION 'Only a trigger records a change.' USING ERRCODE = 'insufficient_privilege';
    END IF;
    PERFORM audit_insert(operation, '', NULL, NULL, NULL, details);
END $$
"""

# It keeps its name and arguments, because a restore calls it before an older database is migrated.
# An entry about a row needs the owner's rights, which only the trigger lends.
WRITE = """
CREATE FUNCTION audit_write(
    operation text, table_name text, row_id bigint, subject_id bigint, old_values jsonb, new_values jsonb
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF table_name = '' THEN
        PERFORM audit_event(operation, new_values);
    ELSE
        PERFORM audit_insert(operation, table_name, row_id, subject_id, old_values, new_values);
    END IF;
END $$
"""

# Unless pg_temp is named last, a caller's temporary table or type would stand in for the real one.
SEARCH_PATHS = """
DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY ARRAY['audit_change', 'audit_difference', 'audit_event', 'audit_insert', 'audit_write'] LOOP
        EXECUTE format('ALTER FUNCTION %I SET search_path = %I, pg_temp', name, current_schema());
    END LOOP;
END $$
"""


class Migration(migrations.Migration):
    dependencies = [("audit", "0002_chain")]

    operations = [
        migrations.RunSQL(
            [
                "ALTER FUNCTION audit_write RENAME TO audit_insert",
                EVENT,
                WRITE,
                "ALTER FUNCTION audit_change SECURITY DEFINER",
                SEARCH_PATHS,
                # A trigger fires without this right. Putting it on a table of one's own takes it.
                "REVOKE EXECUTE ON FUNCTION audit_change, audit_event, audit_insert FROM PUBLIC",
            ]
        ),
    ]
