/** A page over three tables, of 280 bytes. Another `alias` makes another shape. */
export const pageStatement = ({ alias = 'author_login', project = '$1', title = '$2' } = {}) =>
  `SELECT i.id, i.title, i.weight, i.created_at, p.name AS project, u.name AS ${alias} FROM issues i ` +
  'JOIN projects p ON p.id = i.project_id LEFT JOIN users u ON u.id = i.author_id ' +
  `WHERE i.project_id = ${project} AND i.title ILIKE ${title} AND NOT p.archived ORDER BY i.created_at DESC LIMIT 20`;

export const pageValues = [7, 'login%'];
