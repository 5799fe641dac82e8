from django.db import migrations

# Deferred, so that it runs at COMMIT. randomization/deadline.py sets the instant; an envelope has none.
DRAW_IN_TIME = """
CREATE FUNCTION draw_in_time() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF clock_timestamp() > nullif(current_setting('hobit.draw_deadline', true), '')::timestamptz THEN
        RAISE EXCEPTION 'The request is too old to draw an arm.' USING ERRCODE = 'query_canceled';
    END IF;
    RETURN NULL;
END $$;

CREATE CONSTRAINT TRIGGER draw_in_time AFTER INSERT ON randomization_assignment
DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION draw_in_time();

ALTER TABLE randomization_assignment ENABLE ALWAYS TRIGGER draw_in_time;
"""


class Migration(migrations.Migration):
    dependencies = [("randomization", "0002_reconciling")]

    operations = [migrations.RunSQL([DRAW_IN_TIME])]
