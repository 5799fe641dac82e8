-- The login of the web server and the workers. It owns nothing, and hobit grants its rights at each start.
-- This runs when PostgreSQL's volume is new. docs/operating/deployment.md says how to run it on an existing one.
\getenv password POSTGRES_APP_PASSWORD
SELECT :'password' <> '' AS is_wanted \gset
\if :is_wanted
CREATE ROLE hobit_app LOGIN PASSWORD :'password';
\endif
